#version 450
// For each triangle, emits one point to stream 0 and three to stream 1.
layout(triangles) in;
layout(points, max_vertices = 4) out;
layout(location = 0, stream = 0, xfb_buffer = 0, xfb_offset = 0, xfb_stride = 16) out vec4 first;
layout(location = 1, stream = 1, xfb_buffer = 1, xfb_offset = 0, xfb_stride = 16) out vec4 corner;

void main() {
    first = gl_in[0].gl_Position;
    EmitStreamVertex(0);
    for (int i = 0; i < 3; i++) {
        corner = gl_in[i].gl_Position;
        EmitStreamVertex(1);
    }
}
