"""Plain scripts that t90daq is measured against or with. None uses the product."""
