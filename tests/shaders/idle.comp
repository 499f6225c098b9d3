#version 450
// Eight invocations a group, there only to be counted.
layout(local_size_x = 4, local_size_y = 2) in;

void main() {}
