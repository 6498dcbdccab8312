"""The kinds of order. Each is a subclass of `base.Order` in a file of its own, and is listed in
`dagc.catalog`."""
