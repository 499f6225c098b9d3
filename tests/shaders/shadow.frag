#version 460
#extension GL_EXT_ray_query : require
// Keeps only the pixels from which a ray hits the scene.
layout(binding = 0) uniform accelerationStructureEXT scene;
layout(location = 0) out vec4 color;

void main() {
    rayQueryEXT ray;
    rayQueryInitializeEXT(ray, scene, gl_RayFlagsOpaqueEXT, 0xff, vec3(gl_FragCoord.xy, -1.0), 0.0, vec3(0, 0, 1), 2.0);
    while (rayQueryProceedEXT(ray)) {}
    if (rayQueryGetIntersectionTypeEXT(ray, true) == gl_RayQueryCommittedIntersectionNoneEXT) {
        discard;
    }
    color = vec4(1.0);
}
