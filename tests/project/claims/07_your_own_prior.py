"""What lesson 7 claims. Each block runs in its kernel, behind the cell that it quotes."""

# after: def drums_of
exec(In[-2])  # as a student may run it again
assert "no guarantee" in str(caught[0].message)
assert score(by_firm) < score(by_l1) - 0.5

# after: axis, best, curves = panels
assert all(0 < np.argmax(curve) < len(curve) - 1 for curve in curves.values())
assert max(curves["few cells: firm"]) > max(curves["few cells: ℓ1"]) + 1 > score(median) + 3
assert abs(max(curves["smooth along frequency"]) - score(median)) < 0.5
assert max(curves["few frames"]) < score(median) - 3

# after: longer = drums_of
assert abs(score(longer) - score(best["few cells: firm"])) < 0.3
