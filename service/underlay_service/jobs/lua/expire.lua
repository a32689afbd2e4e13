fail_overdue()
