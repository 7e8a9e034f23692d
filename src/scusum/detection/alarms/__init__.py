"""From a scheme's crossings to what people are told: incidents, their evidence, and notices."""
