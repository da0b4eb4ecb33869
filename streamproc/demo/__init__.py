"""The whole loop on a made-up stream: a service, the two agents, and a broker between them."""
