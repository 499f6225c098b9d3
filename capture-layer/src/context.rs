//! Answers the encoder's questions about objects.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use ash::vk;
use rustc_hash::FxHashMap;
use trace_format::call::{Context, Subpass};

use crate::device::Device;

/// The entries of one update template.
pub type Template = Arc<[vk::DescriptorUpdateTemplateEntry]>;

/// Rises whenever a handle may come to mean another template.
static TEMPLATE_EPOCH: AtomicU64 = AtomicU64::new(0);

/// Makes every thread forget the templates that it knows.
pub fn templates_changed() {
    TEMPLATE_EPOCH.fetch_add(1, Ordering::Release);
}

/// The templates that one thread has used, by device and handle, so that pushing descriptors takes no lock.
#[derive(Default)]
pub struct TemplateCache {
    epoch: Cell<u64>,
    known: RefCell<FxHashMap<(usize, u64), Template>>,
}

/// What one call may look up.
pub struct Lookup<'a> {
    pub device: Option<&'a Device>,
    pub templates: &'a TemplateCache,
}

impl Context for Lookup<'_> {
    fn is_secondary(&self, commands: u64) -> bool {
        self.device
            .and_then(|device| device.with(|state| state.command_buffers.get(&commands).map(|it| it.secondary))?)
            == Some(true)
    }

    fn subpass(&self, render_pass: u64, index: u32) -> Subpass {
        let found = self.device.and_then(|device| {
            device.with(|state| state.render_passes.get(&render_pass)?.get(index as usize).copied())?
        });
        found.unwrap_or_default()
    }

    fn template(&self, template: u64, visit: &mut dyn FnMut(&[vk::DescriptorUpdateTemplateEntry])) {
        let Some(device) = self.device else { return };
        let mut known = self.templates.known.borrow_mut();
        let now = TEMPLATE_EPOCH.load(Ordering::Acquire);
        if self.templates.epoch.replace(now) != now {
            known.clear();
        }
        let ask = || device.with(|state| state.templates.get(&template).cloned()).flatten().unwrap_or_default();
        visit(known.entry((std::ptr::from_ref(device).addr(), template)).or_insert_with(ask));
    }

    fn image(&self, image: u64) -> Option<(vk::Format, u32)> {
        self.device?.with(|state| state.images.get(&image).map(|it| (it.format, it.layers)))?
    }
}
