#version 450
// Stretches the rectangle by factors from a uniform buffer, so that a wrong descriptor shows as a wrong area.
layout(location = 0) in vec2 pixel;
layout(binding = 0) uniform Stretch { vec2 factor; };

void main() {
    gl_Position = vec4(pixel * factor / 32.0 - 1.0, 0.0, 1.0);
}
