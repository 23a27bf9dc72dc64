"""One call for any model: pilot, plan, run, error bar."""
