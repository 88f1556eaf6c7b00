"""How a formula for one point is batched, compiled and spread over devices."""
