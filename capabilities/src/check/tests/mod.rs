//! Every rule, on a device that lacks one thing and on one that has it.

mod resources;

use serde_json::{Value, json};
use trace_format::api::{COMMANDS, ENUMS, Field, STRUCTS, Struct, Ty};
use trace_format::records::Device;

use super::rules::{RULES, Rule, Test};
use super::values::{FEATURES, HINTS, OPTIONAL_STATES, STAND_INS};
use super::*;
use crate::fixtures::{call, device};
use crate::reports::Member;

type Calls<'a> = &'a [(&'a str, Value)];

fn run(walker: &mut Walker, calls: Calls) -> Vec<String> {
    for (number, (name, args)) in calls.iter().enumerate() {
        let (command, decoded) = call(name, args);
        walker.found.at = (number as u64, command.name);
        walker.call(command, &decoded);
    }
    walker.found.lacks.iter().map(Lack::to_string).collect()
}

fn lacks(changes: &str, calls: Calls) -> Vec<String> {
    run(&mut Walker::new(&device(changes)), calls)
}

/// The calls run on a full device, and after `changes` have exactly one lack, which says `text`.
#[track_caller]
fn refused(changes: &str, text: &str, calls: Calls) {
    assert_eq!(lacks("", calls), [""; 0], "{calls:?}");
    let found = lacks(changes, calls);
    assert!(found.len() == 1 && found[0].contains(text), "{changes}: expected {text}, found {found:?}");
}

fn create(command: &'static str, info: Value) -> (&'static str, Value) {
    (command, json!({"pCreateInfo": info}))
}

fn pipeline(mut info: Value) -> (&'static str, Value) {
    info["renderPass"] = json!(1);
    ("vkCreateGraphicsPipelines", json!({"pCreateInfos": [info]}))
}

/// Puts `inner` where `fields` lead to the structure at `target`, by a path of at most `depth` steps.
fn nest(fields: &[Field], target: u16, inner: &Value, depth: u32) -> Option<Value> {
    fields.iter().filter(|field| !field.output).find_map(|field| match field.ty {
        Ty::Struct(index) if index == target => Some(json!({field.name: inner})),
        Ty::Struct(index) if depth > 0 => {
            Some(json!({field.name: nest(STRUCTS[usize::from(index)].fields, target, inner, depth - 1)?}))
        }
        _ => None,
    })
}

/// Some call that holds these members of a structure, or has them as its parameters.
fn holding(holder: &'static str, mut members: Value) -> (&'static str, Value) {
    let Some(index) = Struct::named(holder) else { return (holder, members) };
    if STRUCTS[usize::from(index)].tag.is_some() {
        members["sType"] = json!(holder);
        return create("vkCreateEvent", json!({"pNext": members}));
    }
    let mut commands = COMMANDS.iter().filter(|it| crate::withheld::reaches_device(it));
    let found = commands.find_map(|it| Some((it.name, nest(it.params, index, &members, 1)?)));
    found.unwrap_or_else(|| {
        let tagged = STRUCTS.iter().filter(|it| it.tag.is_some());
        tagged.filter_map(|it| Some(holding(it.name, nest(it.fields, index, &members, 0)?))).next().expect(holder)
    })
}

#[test]
fn each_simple_rule_holds_on_one_side_of_its_bound() {
    for Rule(holder, path, test) in RULES {
        let without = |names: &str| names.split(' ').map(|it| format!("-{} ", it.trim_end_matches("&1"))).collect();
        let (name, changes, good, bad): (_, String, _, _) = match *test {
            Test::Set(name) | Test::Fixed(_, name) => (name.trim_end_matches("&1"), without(name), 0, 1),
            Test::Several(name) => (name, without(name), 1, 2),
            Test::Unset(name) => (name, without(name), 1, 0),
            Test::Max(name) | Test::MaxOf(name, _) | Test::Sum(_, name) => (name, format!("{name}=4"), 4, 5),
            Test::Below(name) => (name, format!("{name}=4"), 3, 4),
            Test::Views => ("maxMultiviewViewCount", "maxMultiviewViewCount=2".into(), 3, 4),
            Test::Aligned(name) => (name, format!("{name}=64"), 128, 96),
            Test::With(_) => continue,
        };
        let calls = |value: u64| [holding(holder, json!({*path: value}))];
        let says = |value| lacks(&changes, &calls(value)).iter().any(|lack| lack.contains(name));
        assert!(says(bad) && !says(good), "{holder}.{path}");
    }
}

#[test]
fn the_tables_name_things_that_exist() {
    let values = || ENUMS.iter().flat_map(|it| it.values).map(|it| it.name);
    for (start, ways) in FEATURES {
        assert!(values().chain(COMMANDS.iter().map(|it| it.name)).any(|it| it.starts_with(start)), "{start}");
        assert!(ways.split(' ').all(|way| device("").has(way)), "{ways}");
    }
    for (parts, _) in STAND_INS {
        assert!(values().any(|name| parts.iter().all(|part| name.contains(part))), "{parts:?}");
    }
    assert!(HINTS.iter().all(|name| Struct::named(name).is_some()));
    for (state, command, _) in OPTIONAL_STATES {
        assert!(values().any(|it| it == *state) && Command::named(command).is_some_and(|it| it.id == it.canonical()));
    }
    let full = device("");
    assert!(ENUMS.iter().all(|of| values::absent_values(&full, of).is_empty()));
    let plain = device("-shaderObject");
    assert!(COMMANDS.iter().all(|it| values::absent_command(&plain, it).is_none() || it.name.contains("Shaders")));
    assert!(Member::keyed("maxDescriptorSetUpdateAfterBindUniformBuffersDynamic").is_some());
}

#[test]
fn commands_values_and_structures_need_their_owners() {
    let draw = [("vkCmdDrawMultiEXT", json!({})), ("vkCmdDrawMultiIndexedEXT", json!({}))];
    let text = "extension VK_EXT_multi_draw, for vkCmdDrawMultiEXT; first in call 0, vkCmdDrawMultiEXT";
    refused("-VK_EXT_multi_draw", text, &draw);
    refused("-multiDraw", "feature multiDraw", &draw);
    let structure = [create("vkCreateAccelerationStructureKHR", json!({"type": "BOTTOM_LEVEL_KHR"}))];
    assert_eq!(lacks("-VK_NV_ray_tracing", &structure), [""; 0]);
    let rendering = [("vkCmdEndRenderingKHR", json!({}))];
    assert_eq!(lacks("-VK_KHR_dynamic_rendering", &rendering), [""; 0]);
    refused("1.2 -VK_KHR_dynamic_rendering", "or Vulkan 1.3", &rendering);
    let raster = |state| [pipeline(json!({"pRasterizationState": state}))];
    refused("-fillModeNonSolid", "VK_POLYGON_MODE_LINE", &raster(json!({"polygonMode": "MODE_LINE"})));
    let last = |mode| json!({"pNext": {"sType": "VkPipelineRasterizationProvokingVertexStateCreateInfoEXT", "provokingVertexMode": mode}});
    refused("-VK_EXT_provoking_vertex", "VK_EXT_provoking_vertex", &raster(last(1)));
    assert_eq!(lacks("-VK_EXT_provoking_vertex", &raster(last(0))), [""; 0]);
    refused("-sparseBinding", "sparseBinding", &[create("vkCreateBuffer", json!({"flags": "SPARSE_BINDING_BIT"}))]);
    let dynamic = [pipeline(json!({"pDynamicState": {"pDynamicStates": ["POLYGON_MODE_EXT"]}}))];
    refused("-extendedDynamicState3PolygonMode", "extendedDynamicState3PolygonMode", &dynamic);
}

#[test]
fn what_the_replay_emulates_or_skips_is_no_lack() {
    let calls = [
        ("vkQueuePresentKHR", json!({})),
        ("vkCmdDebugMarkerEndEXT", json!({})),
        ("vkCmdPipelineBarrier", json!({"pImageMemoryBarriers": [{"newLayout": "PRESENT_SRC_KHR"}]})),
        ("vkCreateQueryPool", json!({"pCreateInfo": {"queryType": "FEEDBACK_STREAM_EXT"}, "pQueryPool": 7})),
        ("vkCmdBeginQueryIndexedEXT", json!({"queryPool": 7})),
    ];
    assert_eq!(lacks("-VK_KHR_swapchain -VK_EXT_debug_marker -VK_EXT_transform_feedback", &calls), [""; 0]);
    refused("-VK_EXT_transform_feedback", "VK_EXT_transform_feedback", &calls[4..]);
}

#[test]
fn state_needs_features_only_where_it_counts() {
    let raster = |state| [pipeline(json!({"pRasterizationState": state}))];
    refused("-wideLines", "wideLines", &raster(json!({"lineWidth": 2})));
    let dynamic = json!({"pRasterizationState": {"lineWidth": 2, "depthBiasClamp": 1},
        "pDynamicState": {"pDynamicStates": ["STATE_LINE_WIDTH", "STATE_DEPTH_BIAS"]}});
    assert_eq!(lacks("-wideLines -depthBiasClamp", &[pipeline(dynamic)]), [""; 0]);
    let clip =
        |on| json!({"pNext": {"sType": "VkPipelineRasterizationDepthClipStateCreateInfoEXT", "depthClipEnable": on}});
    refused("-depthClipEnable -VK_EXT_depth_clip_enable", "depthClipEnable", &raster(clip(0)));
    assert_eq!(lacks("-depthClipEnable -VK_EXT_depth_clip_enable", &raster(clip(1))), [""; 0]);
    let stipple = json!({"pNext": {"sType": "VkPipelineRasterizationLineStateCreateInfo", "stippledLineEnable": 1}});
    refused("-stippledRectangularLines", "stippledRectangularLines", &raster(stipple));
    let restart = |it| [pipeline(json!({"pInputAssemblyState": {"primitiveRestartEnable": 1, "topology": it}}))];
    refused("-primitiveTopologyListRestart", "ListRestart", &restart("TRIANGLE_LIST"));
    assert_eq!(lacks("-primitiveTopologyListRestart", &restart("TRIANGLE_STRIP")), [""; 0]);
    let blend = |mask| [pipeline(json!({"pColorBlendState": {"pAttachments": [{}, {"colorWriteMask": mask}]}}))];
    refused("-independentBlend", "independentBlend", &blend(1));
    assert_eq!(lacks("-independentBlend", &blend(0)), [""; 0]);
    let counts = "framebufferColorSampleCounts=5 framebufferDepthSampleCounts=5 framebufferNoAttachmentsSampleCounts=5";
    refused(counts, "only 1, 4", &[pipeline(json!({"pMultisampleState": {"rasterizationSamples": 2}}))]);
    let sampler = [create("vkCreateSampler", json!({"anisotropyEnable": 1, "maxAnisotropy": 8, "mipLodBias": -3}))];
    refused("-samplerAnisotropy", "samplerAnisotropy", &sampler);
    refused("maxSamplerAnisotropy=4", "is 4, and a sampler's anisotropy is 8", &sampler);
    assert_eq!(lacks("maxSamplerLodBias=0", &sampler), [""; 0]);
    refused("maxSamplerLodBias=2", "maxSamplerLodBias", &sampler);
    let inherits = json!({"pBeginInfo": {"pInheritanceInfo": {"occlusionQueryEnable": 1}}});
    refused("-inheritedQueries", "inheritedQueries", &[("vkBeginCommandBuffer", inherits)]);
}

/// The call after an adapter's edits, or `None` if it is left out.
fn adapted(changes: &str, (name, args): (&str, Value)) -> Option<Decoded> {
    let mut adapter = Adapter { edited: vec![true; COMMANDS.len()], ..Adapter::new(&device(changes)) };
    let (command, mut decoded) = call(name, &args);
    let is_kept = adapter.adapt(command, &mut decoded);
    assert_eq!(adapter.walker.found.lacks, []);
    is_kept.then_some(decoded)
}

#[test]
fn what_is_only_mentioned_is_taken_out() {
    let none = "-VK_EXT_transform_feedback -geometryShader -VK_EXT_color_write_enable";
    let buffer = create("vkCreateBuffer", json!({"usage": "TRANSFORM_FEEDBACK_BUFFER_BIT_EXT|TRANSFER_SRC_BIT"}));
    for (changes, usage) in [(none, 1), ("", 0x801)] {
        assert_eq!(adapted(changes, buffer.clone()).unwrap().args().field("pCreateInfo").field("usage").u32(), usage);
    }
    refused(
        none,
        "transform_feedback",
        &[create("vkCreateBuffer", json!({"usage": "TRANSFORM_FEEDBACK_BUFFER_BIT_EXT"}))],
    );

    let access = json!([{"srcAccessMask": "TRANSFORM_FEEDBACK_WRITE_BIT_EXT"}]);
    let barrier = ("vkCmdPipelineBarrier", json!({"srcStageMask": "GEOMETRY_SHADER_BIT", "pMemoryBarriers": access}));
    let barrier = adapted(none, barrier).unwrap();
    assert_eq!(barrier.args().field("srcStageMask").u32(), ash::vk::PipelineStageFlags::ALL_GRAPHICS.as_raw());
    assert_eq!(barrier.args().field("pMemoryBarriers").item(0).field("srcAccessMask").u32(), 0);

    let states = json!({"pDynamicState": {"pDynamicStates": ["COLOR_WRITE_ENABLE_EXT", "STATE_SCISSOR"]}});
    let made = adapted(none, pipeline(states)).unwrap();
    let left = made.args().field("pCreateInfos").item(0).field("pDynamicState");
    assert_eq!((left.field("dynamicStateCount").u32(), left.field("pDynamicStates").item(0).u32()), (1, 1));
    for (changes, command) in [
        ("-extendedDynamicState2PatchControlPoints -shaderObject", "vkCmdSetPatchControlPointsEXT"),
        ("-extendedDynamicState3PolygonMode -shaderObject", "vkCmdSetPolygonModeEXT"),
    ] {
        assert!(adapted(changes, (command, json!({}))).is_none() && adapted("", (command, json!({}))).is_some());
    }
    let set = |on| ("vkCmdSetColorWriteEnableEXT", json!({"pColorWriteEnables": [1, on]}));
    assert!(adapted(none, set(1)).is_none() && adapted("", set(1)).is_some());
    refused(none, "VK_EXT_color_write_enable", &[set(0)]);
}

#[test]
fn a_misuse_that_ran_on_this_very_driver_is_let_through() {
    let offer = device("-wideLines maxFramebufferWidth=64");
    let here = Device { name: offer.text("deviceName"), driver_version: 1, build: [1; 16], ..Device::default() };
    let count = |device: &Device, before: Calls| {
        let mut walker = Walker::new(&offer);
        walker.found.captured_on(std::slice::from_ref(device));
        let uses =
            [("vkCmdSetLineWidth", json!({"lineWidth": 3})), create("vkCreateFramebuffer", json!({"width": 65}))];
        run(&mut walker, &[before, &uses].concat()).len()
    };
    let told =
        |most| ("vkGetPhysicalDeviceProperties", json!({"pProperties": {"limits": {"maxFramebufferWidth": most}}}));
    assert_eq!(count(&here, &[told(64)]), 0);
    assert_eq!(count(&here, &[told(128), create("vkCreateDevice", json!({"pEnabledFeatures": {"wideLines": 1}}))]), 2);
    assert_eq!(count(&Device { driver_version: 2, ..here }, &[told(64)]), 2);
}

#[test]
fn an_object_that_is_never_used_lacks_nothing() {
    let check = |last: (&str, Value)| {
        let calls = [
            ("vkCreateDescriptorSetLayout", json!({"pCreateInfo": {"flags": "PUSH_DESCRIPTOR_BIT"}, "pSetLayout": 4})),
            ("vkCreatePipelineLayout", json!({"pCreateInfo": {"pSetLayouts": [4]}, "pPipelineLayout": 5})),
            ("vkCreateComputePipelines", json!({"pCreateInfos": [{"layout": 5}], "pPipelines": [6]})),
            ("vkDestroyPipelineLayout", json!({"pipelineLayout": 5})),
            ("vkCreatePipelineLayout", json!({"pCreateInfo": {}, "pPipelineLayout": 5})),
            last,
        ];
        let mut adapter = Adapter::new(&device("-pushDescriptor"));
        for (number, (name, args)) in calls.iter().enumerate() {
            let (command, decoded) = call(name, args);
            adapter.check(number as u64, command, &decoded);
        }
        (adapter.walker.found.lacks.iter().map(|lack| lack.call).collect::<Vec<_>>(), adapter.omitted().to_vec())
    };
    assert_eq!(check(("vkCmdPushConstants", json!({"layout": 5}))), (vec![], vec![0, 1, 2, 3]));
    assert_eq!(check(("vkCmdBindPipeline", json!({"pipeline": 6}))).0, [0]);
}

#[test]
fn a_changed_feature_limit_or_format_is_noticed() {
    let format = json!({"format": 37, "pFormatProperties": {"bufferFeatures": 64}});
    let calls = [
        create("vkCreateDevice", json!({"pEnabledFeatures": {"wideLines": 1}})),
        (
            "vkGetPhysicalDeviceProperties2",
            json!({"pProperties": {"pNext":
            {"sType": "VkPhysicalDeviceMultiDrawPropertiesEXT", "maxMultiDrawCount": 9}}}),
        ),
        ("vkGetPhysicalDeviceFormatProperties", format),
    ];
    let is_as_told = |changes: &str, calls: Calls| {
        let mut offer = device(changes);
        offer.values.retain(|key, _| ["wideLines", "maxMultiDrawCount"].contains(key));
        offer.formats.entry(37).and_modify(|it| (it.linear, it.optimal) = (0, 0));
        let mut walker = Walker::new(&offer);
        run(&mut walker, calls);
        walker.found.is_as_told(&[])
    };
    assert!(is_as_told("maxMultiDrawCount=9 37:-65", &calls));
    for changes in ["maxMultiDrawCount=8 37:-65", "maxMultiDrawCount=9 37:-1", "maxMultiDrawCount=9 37:-65 -wideLines"]
    {
        assert!(!is_as_told(changes, &calls), "{changes}");
    }
}
