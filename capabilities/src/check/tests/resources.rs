//! Formats, descriptors and shaders.

use super::*;

#[test]
fn formats_are_held_to_their_use() {
    let info = json!({"format": 37, "imageType": 1, "usage": "SAMPLED_BIT|USAGE_COLOR_ATTACHMENT_BIT", "samples": 8,
        "extent": {"width": 64, "height": 512}, "arrayLayers": 3});
    let image = ("vkCreateImage", json!({"pCreateInfo": info, "pImage": 5}));
    for (changes, text) in [
        ("37:-1", "format VK_FORMAT_R8G8B8A8_UNORM in images;"),
        ("37:128", "with VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT"),
        ("maxImageDimension2D=256", "is 512"),
        ("maxImageArrayLayers=2", "is 3"),
        ("sampledImageColorSampleCounts=5", "sample count 8"),
    ] {
        refused(changes, text, std::slice::from_ref(&image));
    }
    refused("37:2048", "blit's target", &[image.clone(), ("vkCmdBlitImage", json!({"srcImage": 5, "dstImage": 5}))]);
    assert_eq!(lacks("37:2050", &[image, ("vkCmdBlitImage", json!({"srcImage": 5}))]), [""; 0]);
    refused("37:-1", "in images", &[create("vkCreateImageView", json!({"format": 37}))]);
    refused("37:640", "as an attachment", &[create("vkCreateRenderPass", json!({"pAttachments": [{"format": 37}]}))]);
    refused("37:128", "COLOR", &[create("vkCreateSwapchainKHR", json!({"imageFormat": 37, "imageUsage": 16}))]);
    refused(
        "37:64",
        "vertex",
        &[("vkCmdSetVertexInputEXT", json!({"pVertexAttributeDescriptions": [{"format": 37}]}))],
    );
    let view = [create("vkCreateBufferView", json!({"format": 37, "offset": 16, "range": 400}))];
    refused("37:24", "texel buffers", &view);
    refused("maxTexelBufferElements=99", "is 100", &view);
    refused("1.2 -texelBufferAlignment minTexelBufferOffsetAlignment=64", "is 16", &view);
}

#[test]
fn descriptors_are_held_to_their_own_limits() {
    let write = |ty, buffer| {
        let info = json!({"descriptorType": ty, "pBufferInfo": [{"buffer": buffer, "offset": 16, "range": 100}]});
        [("vkUpdateDescriptorSets", json!({"pDescriptorWrites": [info]}))]
    };
    let uniform = "minUniformBufferOffsetAlignment=256";
    refused(uniform, "is 256, and a descriptor's offset is 16", &write("UNIFORM_BUFFER", 1));
    assert_eq!(lacks(uniform, &write("STORAGE_BUFFER", 1)), [""; 0]);
    refused("maxStorageBufferRange=64", "is 100", &write("STORAGE_BUFFER", 1));
    refused("-nullDescriptor", "nullDescriptor", &write("STORAGE_BUFFER", 0));

    let entries = json!([{"descriptorCount": 1}, {"descriptorType": "UNIFORM_BUFFER", "descriptorCount": 1}]);
    let made = json!({"pCreateInfo": {"pDescriptorUpdateEntries": entries}, "pDescriptorUpdateTemplate": 3});
    let update = json!({"descriptorUpdateTemplate": 3, "pData": [1, 0, 0, 1, 32, 4]});
    refused(
        uniform,
        "is 32",
        &[("vkCreateDescriptorUpdateTemplate", made), ("vkUpdateDescriptorSetWithTemplate", update)],
    );

    let bindings = json!([
        {"binding": 1, "descriptorType": "UNIFORM_BUFFER_DYNAMIC", "descriptorCount": 1, "stageFlags": 1},
        {"binding": 0, "descriptorType": "STORAGE_BUFFER_DYNAMIC", "descriptorCount": 2, "stageFlags": 16}]);
    let bind = |offsets: [u32; 3]| {
        [
            ("vkCreateDescriptorSetLayout", json!({"pCreateInfo": {"pBindings": bindings}, "pSetLayout": 4})),
            ("vkCreatePipelineLayout", json!({"pCreateInfo": {"pSetLayouts": [4, 4]}, "pPipelineLayout": 5})),
            ("vkCmdBindDescriptorSets", json!({"layout": 5, "pDescriptorSets": [6], "pDynamicOffsets": offsets})),
        ]
    };
    refused(uniform, "a dynamic offset is 48; first in call 2", &bind([0, 0, 48]));
    assert_eq!(lacks(uniform, &bind([16, 16, 256])), [""; 0]);
    refused("maxBoundDescriptorSets=1", "is 2", &bind([0; 3]));
    refused("maxPerStageDescriptorStorageBuffers=3", "is 4", &bind([0; 3]));
    refused("maxDescriptorSetUniformBuffersDynamic=1", "is 2", &bind([0; 3]));

    let flags = json!({"sType": "VkDescriptorSetLayoutBindingFlagsCreateInfo", "pBindingFlags": [1]});
    let late =
        json!({"pNext": flags, "flags": 1, "pBindings": [{"descriptorType": "STORAGE_IMAGE", "descriptorCount": 9}]});
    let late = [create("vkCreateDescriptorSetLayout", late)];
    refused("-descriptorBindingStorageImageUpdateAfterBind", "StorageImageUpdateAfterBind", &late);
    refused("maxPushDescriptors=8", "is 9", &late);
}

fn shader(minor: u32, instructions: &[&[u32]]) -> [(&'static str, Value); 1] {
    let mut words = vec![spirv::MAGIC_NUMBER, 1 << 16 | minor << 8, 0, 99, 0];
    for instruction in instructions {
        words.push(instruction[0] | (instruction.len() as u32) << 16);
        words.extend(&instruction[1..]);
    }
    [create("vkCreateShaderModule", json!({"pCode": words}))]
}

#[test]
fn shaders_need_what_they_declare() {
    use spirv::Op::*;
    refused("1.2", "SPIR-V 1.6", &shader(6, &[]));
    refused("-shaderFloat64", "shader capability Float64", &shader(0, &[&[Capability as u32, 10]]));
    refused("supportedOperations=1", "Vote", &shader(0, &[&[Capability as u32, 62]]));
    let name: Vec<u32> = bytemuck::pod_collect_to_vec(b"SPV_KHR_ray_query\0\0\0");
    refused("-VK_KHR_ray_query", "SPV_KHR_ray_query", &shader(0, &[&[&[Extension as u32], &name[..]].concat()]));
    let compute: &[&[u32]] = &[
        &[EntryPoint as u32, 5, 1, 0],
        &[ExecutionMode as u32, 1, 17, 32, 16, 1],
        &[TypeInt as u32, 2, 32, 0],
        &[Constant as u32, 2, 3, 100],
        &[TypeArray as u32, 4, 2, 3],
        &[TypePointer as u32, 5, 4, 4],
        &[Variable as u32, 5, 6, 4],
    ];
    refused("maxComputeWorkGroupInvocations=256", "is 512", &shader(0, compute));
    refused("maxComputeWorkGroupSize=16", "maxComputeWorkGroupSize[0]", &shader(0, compute));
    refused("maxComputeSharedMemorySize=399", "is 400", &shader(0, compute));
    let store = |model, class| {
        let pointer = [TypePointer as u32, 5, class, 4];
        shader(0, &[&[EntryPoint as u32, model, 1, 0], &pointer, &[AccessChain as u32, 5, 7, 6], &[Store as u32, 7, 3]])
    };
    refused("-fragmentStoresAndAtomics", "fragmentStoresAndAtomics", &store(4, 12));
    refused("-vertexPipelineStoresAndAtomics", "vertexPipelineStoresAndAtomics", &store(0, 12));
    assert_eq!(lacks("-fragmentStoresAndAtomics", &store(4, 3)), [""; 0]);
    let geometry = shader(0, &[&[EntryPoint as u32, 3, 1, 0], &[ExecutionMode as u32, 1, 26, 300]]);
    refused("maxGeometryOutputVertices=256", "is 300", &geometry);
    // Instructions of no length, and past the end.
    for words in [[spirv::MAGIC_NUMBER, 0, 0, 0, 0, 0], [spirv::MAGIC_NUMBER, u32::MAX, 0, 0, 0, u32::MAX]] {
        assert_eq!(lacks("1.0", &[create("vkCreateShaderModule", json!({"pCode": words}))]), [""; 0]);
    }
    let inline = [pipeline(json!({"pStages": [{"pNext": {"sType": "VkShaderModuleCreateInfo"}}]}))];
    refused("-maintenance5", "no module", &inline);
    assert_eq!(lacks("", &[("vkCreateShadersEXT", json!({"pCreateInfos": [{"codeType": 0}]}))]).len(), 1);
}

#[test]
fn filtering_and_blending_need_the_format_to_allow_them() {
    let sampled = |filter| {
        let write = json!({"descriptorType": "COMBINED_IMAGE_SAMPLER", "pImageInfo": [{"sampler": 2, "imageView": 1}]});
        [
            ("vkCreateImageView", json!({"pCreateInfo": {"format": 37}, "pView": 1})),
            ("vkCreateSampler", json!({"pCreateInfo": {"minFilter": filter}, "pSampler": 2})),
            ("vkUpdateDescriptorSets", json!({"pDescriptorWrites": [write]})),
        ]
    };
    refused("37:4096", "with linear filtering", &sampled(1));
    assert_eq!(lacks("37:4096", &sampled(0)), [""; 0]);
    let blended = |on| {
        let pass = json!({"pAttachments": [{"format": 37}], "pSubpasses": [{"pColorAttachments": [{}]}]});
        [
            ("vkCreateRenderPass", json!({"pCreateInfo": pass, "pRenderPass": 1})),
            pipeline(json!({"pColorBlendState": {"pAttachments": [{"blendEnable": on}]}})),
        ]
    };
    refused("37:256", "with blending", &blended(1));
    assert_eq!(lacks("37:256", &blended(0)), [""; 0]);
    let formats = json!({"sType": "VkPipelineRenderingCreateInfo", "pColorAttachmentFormats": [37]});
    let dynamic = json!({"pNext": formats, "pColorBlendState": {"pAttachments": [{"blendEnable": 1}]}});
    refused("37:256", "with blending", &[("vkCreateGraphicsPipelines", json!({"pCreateInfos": [dynamic]}))]);
}
