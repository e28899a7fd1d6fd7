"""Traffic, queues, schedulers, link adaptation and HARQ."""
