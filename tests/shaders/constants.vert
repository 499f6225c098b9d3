#version 450
// Stretches the rectangle by a push constant across, and by a specialization constant downwards.
layout(location = 0) in vec2 pixel;
layout(push_constant) uniform Pushed { layout(offset = 4) float across; };
layout(constant_id = 7) const float down = 1.0;

void main() {
    gl_Position = vec4(pixel * vec2(across, down) / 32.0 - 1.0, 0.0, 1.0);
}
