"""The study of Liu et al. (2025) compares sharing, the directrix programme and the allocation rules."""
