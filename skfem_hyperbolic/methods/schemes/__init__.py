"""Time schemes, each of which serves any spatial operator."""
