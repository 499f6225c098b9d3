//! The data of a descriptor update template, whose layout only the template knows.

use std::sync::LazyLock;

use ash::vk::DescriptorType as Type;

use crate::api::{Struct, Ty, handle};

/// A template's data reaches no further than this many bytes.
pub const MAX_DATA: u64 = 16 << 20;

/// What one descriptor of this type is in a template's data. An inline uniform block is bytes.
pub fn element(ty: Type) -> Option<Ty> {
    static INFOS: LazyLock<[Option<Ty>; 2]> = LazyLock::new(|| {
        ["VkDescriptorImageInfo", "VkDescriptorBufferInfo"].map(|name| Struct::named(name).map(Ty::Struct))
    });
    match ty {
        Type::SAMPLER
        | Type::COMBINED_IMAGE_SAMPLER
        | Type::SAMPLED_IMAGE
        | Type::STORAGE_IMAGE
        | Type::INPUT_ATTACHMENT
        | Type::SAMPLE_WEIGHT_IMAGE_QCOM
        | Type::BLOCK_MATCH_IMAGE_QCOM => INFOS[0],
        Type::UNIFORM_BUFFER | Type::STORAGE_BUFFER | Type::UNIFORM_BUFFER_DYNAMIC | Type::STORAGE_BUFFER_DYNAMIC => {
            INFOS[1]
        }
        Type::UNIFORM_TEXEL_BUFFER | Type::STORAGE_TEXEL_BUFFER => Some(Ty::Handle(handle::BufferView)),
        Type::ACCELERATION_STRUCTURE_KHR => Some(Ty::Handle(handle::AccelerationStructureKHR)),
        Type::ACCELERATION_STRUCTURE_NV => Some(Ty::Handle(handle::AccelerationStructureNV)),
        Type::INLINE_UNIFORM_BLOCK => Some(Ty::U8),
        _ => None,
    }
}
