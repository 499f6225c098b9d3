#version 450
// Takes positions in pixels of the 64 x 64 canvas.
layout(location = 0) in vec2 pixel;

void main() {
    gl_Position = vec4(pixel / 32.0 - 1.0, 0.0, 1.0);
}
