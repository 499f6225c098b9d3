//! Calls go to bytes and back, and bytes that are no call are refused.

use std::collections::BTreeSet;

use ash::vk::{self, Handle};
use fastrand::Rng;
use trace_format::api::{COMMANDS, Command, STRUCTS, Struct, cmd};
use trace_format::call::wire::put_number;
use trace_format::call::{Context, Encoder, Kind, MAX_CHAIN, NoContext, Subpass, template};
use trace_format::{Decoded, View};

use crate::arguments::Arguments;
use crate::heap;

/// The starts of the names of what has fields that Vulkan ignores at times. Only these may lose a value.
const IGNORE_SOME: &str = "VkBufferCreateInfo VkImageCreateInfo VkSwapchainCreateInfoKHR VkFramebufferCreateInfo \
    VkPhysicalDeviceImageDrmFormatModifierInfoEXT VkCommandBufferBeginInfo VkCommandBufferInheritanceViewport \
    VkDescriptorSetLayoutBinding VkWriteDescriptorSet VkDeviceCreateInfo VkQueryPoolCreateInfo \
    VkGraphicsPipelineCreateInfo VkPipelineViewport vkCmdSetDepthClampRangeEXT";

fn encode(command: &Command, words: &[u64], context: &dyn Context) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = Encoder::new(&mut bytes, context);
    // SAFETY: callers pass arguments whose pointers lead to as much as their counts say.
    unsafe {
        encoder.inputs(command, words);
        encoder.outputs(command, words);
    }
    bytes
}

/// Every command, and every structure that can be chained.
fn subjects() -> impl Iterator<Item = (&'static Command, Option<u16>)> {
    let chained = (0..).zip(STRUCTS).filter(|(_, entry)| entry.tag.is_some());
    let chained = chained.map(|(index, _)| (Command::of(cmd::CreateSampler), Some(index)));
    COMMANDS.iter().map(|command| (command, None)).chain(chained)
}

/// Reads every value that a view holds.
pub fn walk(view: View) -> u64 {
    match view.kind() {
        Kind::Null | Kind::Scalar(_) => view.u64(),
        Kind::Text => view.text().len() as u64,
        Kind::List(_) => view.items().fold(0, |sum, item| sum ^ walk(item)),
        _ => view.chain().chain([view]).flat_map(View::fields).fold(0, |sum, (_, value)| sum ^ walk(value)),
    }
}

#[test]
fn every_command_and_structure_keeps_its_values_and_encodes_the_same_again() {
    let (mut decoded, mut lost) = (Decoded::default(), BTreeSet::new());
    for ((command, chain), seed) in subjects().flat_map(|subject| (0..8).map(move |seed| (subject, seed))) {
        let name = (command.name, chain.map(|index| STRUCTS[usize::from(index)].name), seed);
        let arguments = Arguments::new(command, chain, seed);
        let bytes = encode(command, &arguments.words, &NoContext);
        let view = decoded.read(command, &bytes, true).unwrap_or_else(|| panic!("{name:?} does not decode"));
        lost.extend(arguments.lost(command, view));
        decoded.link(|handle| Some(handle.raw)).unwrap();
        assert_eq!(encode(command, decoded.words(), &NoContext), bytes, "{name:?}");
    }
    lost.retain(|(owner, _)| !IGNORE_SOME.split_whitespace().any(|start| owner.starts_with(start)));
    assert!(lost.is_empty(), "values are lost: {lost:?}");
}

#[test]
fn a_mutated_call_is_refused_or_safe_to_follow() {
    let (mut rng, mut decoded, mut accepted) = (Rng::with_seed(1), Decoded::default(), [0; 2]);
    for (command, chain) in subjects() {
        let sound = encode(command, &Arguments::new(command, chain, 0).words, &NoContext);
        assert!(decoded.read(command, &sound[..rng.usize(..sound.len())], true).is_none(), "{} cut", command.name);
        for _ in 0..24 {
            let mut bytes = sound.clone();
            let at = rng.usize(..bytes.len());
            match rng.u8(0..3) {
                0 => bytes[at] = rng.u8(0..5),
                1 => bytes[at] ^= 1 << rng.u8(0..8),
                _ => _ = bytes.splice(at..=at, [0xff; 9].into_iter().take(rng.usize(1..10)).chain([1])),
            }
            let mut read = false;
            let peak = heap::peak(|| read = decoded.read(command, &bytes, true).map(walk).is_some());
            assert!(peak <= 256 * bytes.len() + 4 * template::MAX_DATA as usize, "{}: {peak} bytes", command.name);
            accepted[usize::from(read)] += 1;
            if read {
                // Encoding follows every pointer as far as its count says, as a driver would.
                decoded.link(|handle| Some(handle.raw)).unwrap();
                let again = encode(command, decoded.words(), &NoContext);
                assert!(Decoded::default().read(command, &again, true).is_some(), "{}: {bytes:?}", command.name);
            }
        }
    }
    assert!(accepted.iter().all(|count| *count > 1000), "{accepted:?}");
}

#[test]
fn a_count_that_disagrees_with_its_array_is_refused() {
    let reset_fences = |count: u64, stored: u64| {
        let mut bytes = vec![1; 8];
        [count, stored + 1].into_iter().for_each(|number| put_number(&mut bytes, number));
        bytes.extend([1; 16]);
        Decoded::default().read(Command::of(cmd::ResetFences), &bytes, false).is_some()
    };
    assert!(reset_fences(2, 2));
    assert!(!reset_fences(3, 2) && !reset_fences(1, 2) && !reset_fences(u32::MAX.into(), u32::MAX.into()));
}

#[test]
fn a_chain_is_refused_past_its_limit() {
    let tag = STRUCTS[usize::from(Struct::named("VkExportFenceCreateInfo").unwrap())].tag.unwrap();
    let create_fence = |links: usize| {
        // The device, one description, its flags, its chain, and no allocator.
        let mut bytes = [&[1; 8][..], &[2, 0]].concat();
        (0..links).flat_map(|_| [1 + 2 * u64::from(tag), 0]).chain([0, 0]).for_each(|it| put_number(&mut bytes, it));
        let mut decoded = Decoded::default();
        decoded.read(Command::of(cmd::CreateFence), &bytes, false).map(|it| it.field("pCreateInfo").chain().count())
    };
    assert_eq!([create_fence(MAX_CHAIN), create_fence(MAX_CHAIN + 1)], [Some(MAX_CHAIN), None]);
}

/// Knows one template, with two buffers 40 bytes apart, and one image of 4-byte texels.
struct Known;

impl Context for Known {
    fn is_secondary(&self, _: u64) -> bool {
        false
    }
    fn subpass(&self, _: u64, _: u32) -> Subpass {
        Subpass::default()
    }
    fn template(&self, _: u64, visit: &mut dyn FnMut(&[vk::DescriptorUpdateTemplateEntry])) {
        let entry = vk::DescriptorUpdateTemplateEntry::default().descriptor_type(vk::DescriptorType::UNIFORM_BUFFER);
        visit(&[entry.descriptor_count(2).offset(8).stride(40)]);
    }
    fn image(&self, _: u64) -> Option<(vk::Format, u32)> {
        Some((vk::Format::R8G8B8A8_UNORM, 1))
    }
}

/// Decodes and links a call, with each handle raised by 100.
fn replayed(command: u16, words: &[u64]) -> Decoded {
    let (command, mut decoded) = (Command::of(command), Decoded::default());
    decoded.read(command, &encode(command, words, &Known), true).unwrap();
    decoded.link(|handle| Some(handle.raw + 100)).unwrap();
    decoded
}

#[test]
fn a_templates_data_keeps_its_layout_and_has_its_handles_replaced() {
    let data: [u64; 9] = [99, 1, 2, 3, 99, 99, 4, 5, 6];
    let mut call = replayed(cmd::UpdateDescriptorSetWithTemplate, &[1, 1, 1, data.as_ptr() as u64]);
    // SAFETY: the linked data is as long as the template reaches.
    assert_eq!(unsafe { *(call.words()[3] as *const [u64; 9]) }, [0, 101, 2, 3, 0, 0, 104, 5, 6]);
}

#[test]
fn strided_draws_are_packed_and_their_stride_follows() {
    let draws: [u32; 6] = [1, 2, 99, 99, 3, 4];
    let call = replayed(cmd::CmdDrawMultiEXT, &[1, 2, draws.as_ptr() as u64, 1, 0, 16]);
    assert_eq!(call.args().field("stride").u32(), 8);
    assert_eq!(call.args().field("pVertexInfo").bytes(), [1, 2, 3, 4].map(u32::to_le_bytes).as_flattened());
}

#[test]
fn a_host_copy_holds_its_texels_up_to_the_end_of_the_last_row() {
    let texels: Vec<u8> = (0..64).collect();
    let region = vk::MemoryToImageCopyEXT::default()
        .host_pointer(texels.as_ptr().cast())
        .memory_row_length(4)
        .image_subresource(
            vk::ImageSubresourceLayers::default().aspect_mask(vk::ImageAspectFlags::COLOR).layer_count(1),
        )
        .image_extent(vk::Extent3D { width: 2, height: 3, depth: 1 });
    let regions = [region];
    let info = vk::CopyMemoryToImageInfoEXT::default().dst_image(vk::Image::from_raw(1)).regions(&regions);
    let call = replayed(cmd::CopyMemoryToImage, &[1, &raw const info as u64]);
    let region = call.args().field("pCopyMemoryToImageInfo").field("pRegions").item(0);
    assert_eq!(region.field("pHostPointer").bytes(), &texels[..(2 * 4 + 2) * 4]);
}

#[test]
fn a_build_with_fewer_ranges_than_geometries_is_refused() {
    let command = Command::of(cmd::CmdBuildAccelerationStructuresKHR);
    let (geometries, ranges) = ([Default::default(); 2], [vk::AccelerationStructureBuildRangeInfoKHR::default(); 2]);
    let info = vk::AccelerationStructureBuildGeometryInfoKHR::default().geometries(&geometries);
    let lists = [ranges.as_ptr()];
    let mut bytes = encode(command, &[1, 1, &raw const info as u64, lists.as_ptr() as u64], &NoContext);
    assert!(Decoded::default().read(command, &bytes, false).is_some());
    // A range is four zeros, and their count + 1 comes before the two.
    bytes.truncate(bytes.len() - 4);
    let count = bytes.len() - 5;
    assert_eq!(std::mem::replace(&mut bytes[count], 2), 3);
    assert!(Decoded::default().read(command, &bytes, false).is_none());
    // The command buffer, one build, no description of it, and its list of no ranges.
    assert!(Decoded::default().read(command, &[1, 0, 0, 0, 0, 0, 0, 0, 1, 0, 2, 1], false).is_none());
}
