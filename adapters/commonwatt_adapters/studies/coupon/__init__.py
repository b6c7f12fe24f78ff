"""The study of Hui et al. (2022) compares a flat tariff, coupons and real-time prices on the same days."""
