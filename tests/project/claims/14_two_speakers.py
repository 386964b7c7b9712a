"""What lesson 14 claims. Each block runs in its kernel, behind the cell that it quotes."""

# after: A = np.array
assert np.allclose(white @ white.T, np.eye(2))
assert np.allclose(costs[:90], costs[90:])
assert np.abs(np.corrcoef(turned(costs.argmin()), voices)[:2, 2:]).max(axis=1).min() > 0.999

# after: one_matrix = proxsep.Spec.from_yaml
exec(In[-2])  # as a student may run it again
assert "no guarantee" in str(caught[0].message)
assert quality > 40

# after: def in_a_room
assert score(found["one matrix"], truth) < score(found["best matrix"], truth) < 5

# after: iva = each_bin.with_params
apart, joined = (shares(found[name]) for name in names[1:])
assert np.mean(abs(apart - 0.5) > 0.4) > 0.8 and 0.3 < np.mean(apart < 0.5) < 0.7
assert np.mean(joined > 0.9) > 0.95
assert score(found[names[2]], truth) > score(found[names[1]], truth) + 8

# after: def best_matrices
assert peeking[-1] < blind[1] and blind[-1] < blind[1] - 8
