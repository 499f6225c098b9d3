//! Fitting a device, profiles, and what devices have in common.

use ash::vk;
use serde_json::json;
use trace_format::native::chained;

use crate::fit::holds;
use crate::fixtures::{call, device};
use crate::{Fitted, ImageKind, Offer, ProfileError};

fn fit(changes: &str, info: serde_json::Value) -> Fitted {
    device(changes).fit_device(call("vkCreateDevice", &json!({"pCreateInfo": info})).1.args(), &["hostQueryReset"])
}

#[test]
fn what_the_device_lacks_is_dropped_and_named() {
    let names = ["VK_KHR_swapchain", "VK_EXT_multi_draw", "VK_EXT_depth_clip_enable", "VK_KHR_maintenance1"];
    let info = json!({"ppEnabledExtensionNames": names, "pEnabledFeatures": {"wideLines": 1, "logicOp": 1}});
    let mut fitted = fit("-wideLines -VK_EXT_multi_draw -VK_KHR_maintenance1 -VK_KHR_portability_subset", info);
    assert_eq!(fitted.dropped, ["VK_EXT_multi_draw", "wideLines"]);
    assert_eq!(fitted.extensions, [c"VK_EXT_depth_clip_enable".to_owned()]);
    let mut info = vk::DeviceCreateInfo::default();
    fitted.apply(&mut info);
    // SAFETY: `info` points into `fitted`.
    let (basic, newer) =
        unsafe { (*info.p_enabled_features, chained::<vk::PhysicalDeviceVulkan12Features>(info.p_next)) };
    assert_eq!((basic.wide_lines, basic.logic_op, basic.depth_clamp), (0, 1, 0));
    assert_eq!(newer.unwrap().host_query_reset, 1);
}

#[test]
fn extensions_stand_in_for_a_newer_version_and_for_each_other() {
    let features = json!({"sType": "VkPhysicalDeviceVulkan14Features", "indexTypeUint8": 1, "pushDescriptor": 1});
    let mut fitted = fit("1.3 -VK_KHR_index_type_uint8", json!({"pNext": features}));
    assert!(
        ["VK_EXT_index_type_uint8", "VK_KHR_push_descriptor", "pushDescriptor"].iter().all(|it| fitted.enables(it))
    );
    assert_eq!(fitted.dropped, [""; 0]);
    let mut info = vk::DeviceCreateInfo::default();
    fitted.apply(&mut info);
    // SAFETY: `info` points into `fitted`.
    let old = unsafe { chained::<vk::PhysicalDeviceIndexTypeUint8FeaturesKHR>(info.p_next) };
    assert_eq!(old.unwrap().index_type_uint8, 1);

    let (ext, khr) = ("VK_EXT_robustness2", "VK_KHR_robustness2");
    assert!(fit(&format!("-{ext}"), json!({"ppEnabledExtensionNames": [ext]})).enables(khr));
    assert!(fit(&format!("-{khr}"), json!({"ppEnabledExtensionNames": [khr]})).enables(ext));
    assert!(!fit("", json!({"ppEnabledExtensionNames": [khr]})).enables(ext));
}

#[test]
fn an_extension_goes_with_what_it_depends_on() {
    let info = json!({"ppEnabledExtensionNames": ["VK_EXT_graphics_pipeline_library", "VK_KHR_pipeline_library"]});
    assert!(fit("", info.clone()).enables("VK_EXT_graphics_pipeline_library"));
    assert!(!fit("-VK_KHR_pipeline_library", info).enables("VK_EXT_graphics_pipeline_library"));
    for (expression, expected) in [("a+x", false), ("x,a", true), ("(x,a)+a", true), ("x+(a,a)", false), ("", true)] {
        assert_eq!(holds(expression, &|name| name == "a"), expected, "{expression}");
    }
}

#[test]
fn a_query_needs_its_type_and_its_counters() {
    let statistics = vk::QueryType::PIPELINE_STATISTICS;
    assert_eq!(device("-meshShaderQueries").supports_query(statistics, 1), Ok(()));
    assert!(device("-meshShaderQueries").supports_query(statistics, 1 << 12).is_err());
    assert!(device("-pipelineStatisticsQuery").supports_query(statistics, 1).unwrap_err().contains("StatisticsQuery"));
    assert!(device("").supports_query(vk::QueryType::from_raw(99), 0).is_err());
    let mut no_clock = device("");
    no_clock.families[0].timestamp_bits = 0;
    assert!(no_clock.supports_query(vk::QueryType::TIMESTAMP, 0).is_err());
}

#[test]
fn a_profile_reads_the_same_however_it_was_saved() {
    let text = format!("{:#}", device("-wideLines maxViewports=3 37:128").profile());
    let offer = Offer::from_profile(text.as_bytes()).unwrap();
    assert!(offer.has("logicOp") && !offer.has("wideLines") && offer.has("VK_EXT_multi_draw"));
    assert_eq!((offer.number("maxViewports"), offer.format(37).optimal & 0xff), (Some(3), 0x7f));
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let wide = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    for bytes in [
        wide(&marked, u16::to_le_bytes),
        wide(&marked, u16::to_be_bytes),
        wide(&text, u16::to_le_bytes),
        marked.clone().into_bytes(),
        text.to_lowercase().into_bytes(),
    ] {
        assert!(Offer::from_profile(&bytes).unwrap() == offer);
    }
}

#[test]
fn a_number_reads_the_same_in_quotes_or_with_a_point() {
    let read = |spell: fn(i32) -> serde_json::Value| {
        let mut profile = device("").profile();
        let block = &mut profile["capabilities"]["device"];
        block["queueFamiliesProperties"][0]["VkQueueFamilyProperties"]["timestampValidBits"] = spell(36);
        for (limit, number) in [("maxViewports", 3), ("minTexelOffset", -8), ("maxSamplerLodBias", 15)] {
            block["properties"]["VkPhysicalDeviceProperties"]["limits"][limit] = spell(number);
        }
        Offer::from_profile(profile.to_string().as_bytes()).unwrap()
    };
    let plain = read(|it| json!(it));
    assert_eq!((plain.number("minTexelOffset"), plain.families[0].timestamp_bits), (Some(0xffff_fff8), 36));
    assert!(read(|it| json!(f64::from(it))) == plain && read(|it| json!(it.to_string())) == plain);
}

#[test]
fn a_bad_profile_gets_its_cause() {
    let read = |text: &str| Offer::from_profile(text.as_bytes()).unwrap_err();
    assert!(matches!(read(" \n"), ProfileError::Empty));
    assert!(matches!(read("{"), ProfileError::Json(_)));
    assert!(matches!(read(r#"{"profiles": {"a": {"capabilities": ["b"]}}}"#), ProfileError::Block(_)));
    assert!(matches!(read("[]"), ProfileError::Missing(_)));
    assert!(matches!(read(r#"{"profiles": {"a": {}, "b": {}}}"#), ProfileError::Several));
    let mut profile = device("").profile();
    profile["capabilities"]["device"]["formats"] = json!({});
    assert!(matches!(read(&profile.to_string()), ProfileError::Missing("formats")));
    profile["capabilities"]["device"]["properties"]["VkPhysicalDeviceProperties"]["limits"]["maxViewports"] = json!(-1);
    assert!(read(&profile.to_string()).to_string().contains("maxViewports"));
}

#[test]
fn devices_have_their_worst_in_common() {
    let common = Offer::common([
        device("1.3 -wideLines maxViewports=4 minUniformBufferOffsetAlignment=16 timestampPeriod=40 37:2"),
        device("-VK_EXT_multi_draw maxViewports=8 minUniformBufferOffsetAlignment=256 sampledImageColorSampleCounts=5"),
    ])
    .unwrap();
    assert!(!common.shows_extension("VK_EXT_multi_draw") && common.shows_extension("VK_EXT_mesh_shader"));
    let mut newer = vk::PhysicalDeviceVulkan11Properties::default().max_multiview_view_count(u32::MAX);
    let mut answer = vk::PhysicalDeviceProperties2::default().push_next(&mut newer);
    answer.properties.api_version = vk::make_api_version(0, 1, 4, 300);
    let limits = &mut answer.properties.limits;
    (limits.max_viewports, limits.max_color_attachments, limits.timestamp_period) = (16, 2, 1.0);
    let mut features = vk::PhysicalDeviceFeatures::default().wide_lines(true).logic_op(true);
    // SAFETY: each is what its name or `sType` says.
    unsafe {
        common.restrict_chain((&raw mut answer).cast());
        common.restrict("VkPhysicalDeviceFeatures", (&raw mut features).cast());
    }
    let vk::PhysicalDeviceProperties { api_version, limits, .. } = answer.properties;
    assert_eq!((api_version, newer.max_multiview_view_count), (vk::API_VERSION_1_3, 1 << 20));
    assert_eq!((limits.max_viewports, limits.max_color_attachments), (4, 2));
    assert_eq!((limits.min_uniform_buffer_offset_alignment, limits.timestamp_period), (256, 1.0));
    assert_eq!((features.wide_lines, features.logic_op, features.depth_clamp), (0, 1, 0));

    let mut image = ImageKind {
        format: vk::Format::R8G8B8A8_UNORM,
        ty: vk::ImageType::TYPE_2D,
        tiling: vk::ImageTiling::OPTIMAL,
        usage: vk::ImageUsageFlags::SAMPLED,
        flags: vk::ImageCreateFlags::empty(),
    };
    let mut answer = vk::ImageFormatProperties::default().sample_counts(vk::SampleCountFlags::from_raw(15));
    assert_eq!((common.restrict_image(&image, &mut answer), answer.sample_counts.as_raw()), (vk::Result::SUCCESS, 5));
    image.usage |= vk::ImageUsageFlags::STORAGE;
    assert_eq!(common.restrict_image(&image, &mut answer), vk::Result::ERROR_FORMAT_NOT_SUPPORTED);
}

#[test]
fn an_extension_whose_features_a_profile_omits_is_hidden() {
    let mut offer = device("");
    offer.values.retain(|key, _| !["multiDraw", "maintenance6"].contains(key));
    let common = Offer::common([offer]).unwrap();
    assert!(!common.shows_extension("VK_EXT_multi_draw") && common.shows_extension("VK_KHR_maintenance5"));
    assert_eq!(common.version, vk::API_VERSION_1_3);
}
