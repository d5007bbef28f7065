"""Takes the site from one configuration to the next without loss: stages, containers and routes."""
