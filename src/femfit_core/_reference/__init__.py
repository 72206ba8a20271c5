"""Everything on one reference cell: shapes, rules, polynomials and elements."""
