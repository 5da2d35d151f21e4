// A logical 1 in the three-qubit repetition code, through three rounds of syndrome extraction.
// Run it with --noise syndromes.noise.toml, and post-select on quiet rounds with --given syndromes=0.
OPENQASM 3.0;
include "stdgates.inc";
qubit[3] data;
qubit[2] ancilla;
bit[6] syndromes;
bit[3] result;

x data;
for int round in [0:2] {
  id data;
  for int check in [0:1] {
    cx data[check], ancilla[check];
    cx data[check + 1], ancilla[check];
    syndromes[2 * round + check] = measure ancilla[check];
    reset ancilla[check];
  }
}
result = measure data;
