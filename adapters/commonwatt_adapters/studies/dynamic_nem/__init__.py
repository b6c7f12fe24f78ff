"""The study of Alahmed et al. (2023) compares four schemes of net metering, within several envelopes."""
