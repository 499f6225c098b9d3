#version 450
#extension GL_EXT_buffer_reference : require
// Follows a device address in a push constant to one in memory, and that to the vertices.
layout(buffer_reference, buffer_reference_align = 8) readonly buffer Vertices { vec2 pixels[]; };
layout(buffer_reference, buffer_reference_align = 8) readonly buffer Link { Vertices vertices; };
layout(push_constant) uniform Pushed { Link link; };

void main() {
    gl_Position = vec4(link.vertices.pixels[gl_VertexIndex] / 32.0 - 1.0, 0.0, 1.0);
}
