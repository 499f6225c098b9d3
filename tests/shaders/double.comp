#version 450
// Doubles the six vertices of one rectangle in place.
layout(local_size_x = 6) in;
layout(binding = 0) buffer Vertices { vec2 pixels[]; };

void main() {
    pixels[gl_LocalInvocationIndex] *= 2.0;
}
