"""Elements of any degree, quadrature, batched assembly and point location."""
