"""The part that runs in the peers' environment. It imports neither scusum nor its parent package."""
