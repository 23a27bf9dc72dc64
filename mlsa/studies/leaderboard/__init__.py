"""Methods side by side at equal budgets or seconds. The study `budgets` and a race share this."""
