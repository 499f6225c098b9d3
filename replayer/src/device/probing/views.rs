//! Follows render passes, since a query takes a slot for each view of its subpass.

use std::rc::Rc;

use ash::vk;
use rustc_hash::FxHashMap;
use trace_format::View;
use trace_format::api::{Command, cmd};

/// Where in a render pass a command buffer is.
#[derive(Default)]
pub struct Place {
    /// The view mask of each subpass. Empty outside a pass.
    masks: Rc<[u32]>,
    subpass: usize,
    /// Whether its last pass is left to be resumed, if it has had any.
    pub suspended: Option<bool>,
}

impl Place {
    pub fn views(&self) -> u32 {
        self.masks.get(self.subpass).map_or(1, |mask| mask.count_ones().max(1))
    }
}

/// By captured render pass, the view mask of each subpass.
#[derive(Default)]
pub struct Passes(FxHashMap<u64, Rc<[u32]>>);

impl Passes {
    pub fn created(&mut self, args: View) {
        let info = args.field("pCreateInfo");
        let masks = match info.chained("VkRenderPassMultiviewCreateInfo").present() {
            Some(multiview) => multiview.field("pViewMasks").items().map(View::u32).collect(),
            None => info.field("pSubpasses").items().map(|it| it.field("viewMask").u32()).collect(),
        };
        self.0.insert(args.field("pRenderPass").u64(), masks);
    }

    fn masks(&self, holder: View) -> Option<Rc<[u32]>> {
        self.0.get(&holder.field("renderPass").u64()).cloned()
    }

    /// Where a command buffer starts, given its `VkCommandBufferBeginInfo`.
    pub fn inherited(&self, begin: View) -> Place {
        if begin.field("flags").u32() & vk::CommandBufferUsageFlags::RENDER_PASS_CONTINUE.as_raw() == 0 {
            return Place::default();
        }
        let info = begin.field("pInheritanceInfo");
        let dynamic = [info.chained("VkCommandBufferInheritanceRenderingInfo").field("viewMask").u32()];
        let (masks, subpass) = self.masks(info).map_or((dynamic.into(), 0), |it| (it, info.field("subpass").u32()));
        Place { masks, subpass: subpass as usize, suspended: None }
    }

    /// Moves `place` past a call.
    pub fn follow(&self, place: &mut Place, command: &Command, args: View) {
        match command.canonical() {
            cmd::CmdBeginRenderPass | cmd::CmdBeginRenderPass2 => {
                (place.masks, place.subpass) = (self.masks(args.field("pRenderPassBegin")).unwrap_or_default(), 0);
            }
            cmd::CmdNextSubpass | cmd::CmdNextSubpass2 => place.subpass += 1,
            cmd::CmdBeginRendering => {
                let info = args.field("pRenderingInfo");
                let suspends = info.field("flags").u32() & vk::RenderingFlags::SUSPENDING.as_raw() != 0;
                *place = Place { masks: [info.field("viewMask").u32()].into(), subpass: 0, suspended: Some(suspends) };
            }
            _ if command.name.starts_with("vkCmdEndRender") => place.masks = Rc::default(),
            _ => {}
        }
    }
}
