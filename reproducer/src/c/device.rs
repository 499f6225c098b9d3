//! The device, its queues and its swapchains, which `runtime/device.c` fits to the machine that runs the program.

use ash::vk;
use capabilities::{MAX_IMAGES, is_withheld};
use trace_format::View;
use trace_format::api::Ty;

use super::text::{braces, literal};
use super::{Exporter, Refusal};

/// As in `runtime/device.c`.
const MAX_FAMILIES: u32 = 64;

impl Exporter<'_> {
    pub(super) fn create_device(&mut self, args: View) -> Result<(), Refusal> {
        let (info, raw) = (args.field("pCreateInfo"), args.field("pDevice").u64());
        // A kill may come between the call and its description. Nothing else of that device is then in the trace.
        let Some(captured) =
            self.model.devices.iter().skip(self.devices.len().saturating_sub(8)).take(16).find(|it| it.handle == raw)
        else {
            return Ok(());
        };
        let mut families = Vec::new();
        for request in info.field("pQueueCreateInfos").items() {
            let index = request.field("queueFamilyIndex").u32();
            let family = captured.queue_families.get(index as usize).filter(|_| index < MAX_FAMILIES);
            let flags = family.ok_or("it asks for a queue family that did not exist")?.flags;
            let flags =
                trace_format::api::Enum::named("VkQueueFlagBits").map(|of| self.declarations.flags(of, flags.into()));
            families.push(format!(
                "{{{index}, {}, {}}}",
                flags.unwrap_or_default(),
                request.field("queueCount").u32().clamp(1, MAX_FAMILIES)
            ));
        }
        let names = info.field("ppEnabledExtensionNames").items().map(View::text);
        let known = names.filter(|name| trace_format::api::Extension::named(name).is_some() && !is_withheld(name));
        let mut extensions: Vec<_> =
            known.filter(|name| name != "VK_AMD_negative_viewport_height").map(|name| literal(&*name)).collect();
        let mut features = Vec::new();
        for link in info.chain().filter(|it| it.fields().all(|(field, _)| field.ty == Ty::Bool)) {
            let (ty, value) = (self.struct_name(link), self.members(link, None)?);
            features.push(format!(
                "{{&{}, {}, {}}}",
                self.local(&ty, "features", &value),
                link.fields().count(),
                literal(&ty)
            ));
        }
        [&mut families, &mut features].into_iter().for_each(|list| list.push("{0}".into()));
        extensions.push("NULL".into());
        let basic = info
            .field("pEnabledFeatures")
            .present()
            .unwrap_or(info.chained("VkPhysicalDeviceFeatures2").field("features"));
        let (device, basic) = (self.declare(args.field("pDevice"))?, self.members(basic, None)?);
        let [families, extensions, features] = [families, extensions, features].map(|list| braces(&list));
        self.say(format!(
            "{device} = create_device((struct captured_family[]){families}, (const char *[]){extensions}, \
             (VkPhysicalDeviceFeatures){basic}, (struct features[]){features});\nfind_commands({device});"
        ));
        self.owners.insert(raw, (device.clone(), None));
        self.devices.insert(device, (captured, Default::default()));
        Ok(())
    }

    pub(super) fn get_queue(&mut self, args: View) -> Result<(), Refusal> {
        let info = args.field("pQueueInfo").present().unwrap_or(args);
        let (queue, family) =
            (self.declare(args.field("pQueue"))?, info.field("queueFamilyIndex").u32() % MAX_FAMILIES);
        self.say(format!(
            "{queue} = get_queue({}, {family}, {});",
            self.object(args.field("device"))?,
            info.field("queueIndex").u32()
        ));
        self.owners.insert(args.field("pQueue").u64(), (self.device.clone(), Some(family)));
        Ok(())
    }

    pub(super) fn create_swapchain(&mut self, args: View) -> Result<(), Refusal> {
        let info = args.field("pCreateInfo");
        let is_mutable = info.field("flags").u32() & vk::SwapchainCreateFlagsKHR::MUTABLE_FORMAT.as_raw() != 0;
        let flags =
            if is_mutable { "VK_IMAGE_CREATE_MUTABLE_FORMAT_BIT | VK_IMAGE_CREATE_EXTENDED_USAGE_BIT" } else { "0" };
        let mut described = vec![self.device.clone(), flags.into()];
        let fields =
            info.fields().flat_map(|it| if it.0.name == "imageExtent" { it.1.fields().collect() } else { vec![it] });
        for (field, view) in fields
            .filter(|it| matches!(it.0.name, "imageFormat" | "width" | "height" | "imageArrayLayers" | "imageUsage"))
        {
            described.push(self.element(field, view)?);
        }
        self.swapchains.insert(args.field("pSwapchain").u64(), (described.join(", "), 0));
        Ok(())
    }

    pub(super) fn swapchain_images(&mut self, args: View) -> Result<(), Refusal> {
        let (described, known) =
            self.swapchains.get(&args.field("swapchain").u64()).cloned().ok_or("its swapchain does not exist")?;
        let images = args.field("pSwapchainImages");
        for image in images.items().take(MAX_IMAGES).skip(known) {
            let name = self.declare(image)?;
            self.say(format!("{name} = swapchain_image({described});"));
        }
        self.swapchains.insert(args.field("swapchain").u64(), (described, known.max(images.len())));
        Ok(())
    }
}
