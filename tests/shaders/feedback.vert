#version 450
// Writes 16 bytes a vertex to transform feedback buffer 0.
layout(location = 0) in vec2 pixel;
layout(location = 0, xfb_buffer = 0, xfb_offset = 0, xfb_stride = 16) out vec4 captured;

void main() {
    captured = vec4(pixel / 32.0 - 1.0, 0.0, 1.0);
    gl_Position = captured;
}
