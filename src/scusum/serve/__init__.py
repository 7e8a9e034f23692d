"""`scusum serve`: rows come by HTTP or MQTT, and alarms leave by a page, metrics and a webhook.

`running` puts the parts together. `fleet` holds the streams and commits them to the `store`. `intake`, `verdicts`,
`warmups` and `chores` change it and `views` reads it, all on the one thread of `worker`. `app`, `mqtt`, `webhook`
and `demo` only hand work to that thread.
"""
