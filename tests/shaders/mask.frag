#version 450
// Keeps only the pixels whose texel is not black.
layout(binding = 0) uniform sampler2D mask;
layout(location = 0) out vec4 color;

void main() {
    color = texelFetch(mask, ivec2(gl_FragCoord.xy), 0);
    if (color.r == 0.0) {
        discard;
    }
}
