"""How many rows the service and Spark take, and how soon an alarm comes."""
