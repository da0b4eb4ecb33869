"""The whole loop on a made-up stream: a service, the agents, and a broker between them."""
