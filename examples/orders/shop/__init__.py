"""The application: a Django site that takes orders and payments, and Celery tasks that charge and ship."""
