// Teleports the state of q[0] to q[2], where it is measured.
OPENQASM 3.0;
include "stdgates.inc";
qubit[3] q;
bit[2] sent;
bit received;

rx(0.8) q[0];
h q[1];
cx q[1], q[2];
cx q[0], q[1];
h q[0];
sent[1] = measure q[1];
sent[0] = measure q[0];
if (sent[1]) x q[2];
if (sent[0]) z q[2];
received = measure q[2];
