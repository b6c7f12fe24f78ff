"""The part of Commonwatt that decides. It opens no socket or file and never reads the clock."""
