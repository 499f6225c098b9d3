#version 450
#extension GL_EXT_buffer_reference : require
#extension GL_EXT_shader_explicit_arithmetic_types_int64 : require
// Follows a device address in a specialization constant to one in memory, and that to the vertices.
layout(buffer_reference, buffer_reference_align = 8) readonly buffer Vertices { vec2 pixels[]; };
layout(buffer_reference, buffer_reference_align = 8) readonly buffer Link { Vertices vertices; };
layout(constant_id = 0) const uint64_t address = 0;

void main() {
    uint64_t link = address;
    gl_Position = vec4(Link(link).vertices.pixels[gl_VertexIndex] / 32.0 - 1.0, 0.0, 1.0);
}
