//! Writes each call as a statement. Most are the call itself; those about the device, memory and windows are not.

use ash::vk;
use capabilities::{DISPENSABLE, MAX_IMAGES, is_withheld};
use trace_format::api::{Command, Returns, Shape, Ty, cmd, handle};
use trace_format::container::{Certainty, HostWrite};
use trace_format::records::LinearImage;
use trace_format::{Call, Decoded, View};

use super::text::{braces, literal, number};
use super::{Exporter, Refusal};

/// As in `runtime/device.c`.
const MAX_FAMILIES: u32 = 64;
/// Runs of zeros are found in blocks of this many bytes.
const BLOCK: usize = 256;

/// Whether a command does anything that the program has to repeat.
fn is_repeated(command: &Command) -> bool {
    command.is_device_level() && capabilities::reaches_device(command) && !capabilities::is_idle(command)
}

/// Changes the arguments that would not do here.
fn adjust(exporter: &Exporter, call: &Call, decoded: &mut Decoded) {
    let (args, mut changes) = (decoded.args(), Vec::new());
    let mut clear = |view: View, bits: u32| changes.push((view.place(), view.u64() & !u64::from(bits)));
    match call.command.canonical() {
        cmd::CreatePipelineCache => clear(args.field("pCreateInfo").field("initialDataSize"), u32::MAX),
        cmd::CreateBuffer => {
            clear(
                args.field("pCreateInfo").field("flags"),
                vk::BufferCreateFlags::DEVICE_ADDRESS_CAPTURE_REPLAY.as_raw(),
            );
        }
        _ if call.command.name.contains("Pipelines") => {
            let only_if_cached = vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED
                | vk::PipelineCreateFlags::EARLY_RETURN_ON_FAILURE;
            for info in args.field("pCreateInfos").items() {
                clear(info.field("flags"), only_if_cached.as_raw());
                clear(info.chained("VkPipelineCreateFlags2CreateInfo").field("flags"), only_if_cached.as_raw());
            }
        }
        _ if exporter.checks.is_endless(call.number) => {
            args.fields().last().into_iter().for_each(|(_, flags)| clear(flags, vk::QueryResultFlags::WAIT.as_raw()));
        }
        _ => {}
    }
    for param in call.command.params {
        if let Shape::Strided(_, stride) = param.shape {
            changes.push((args.field(call.command.params[usize::from(stride)].name).place(), param.ty.size() as u64));
        }
    }
    changes.into_iter().for_each(|(place, value)| decoded.set(place, value));
}

impl Exporter<'_> {
    pub(super) fn call(&mut self, call: &Call, decoded: &mut Decoded) -> Result<(), Refusal> {
        adjust(self, call, decoded);
        let args = decoded.args();
        let (info, first) = (args.field("pCreateInfo"), args.fields().next().map_or(0, |(_, it)| it.u64()));
        let owner = self.owners.get(&first).cloned();
        self.family = owner.as_ref().and_then(|it| it.1);
        self.device = owner.map(|it| it.0).unwrap_or_default();
        match call.command.canonical() {
            cmd::CreateInstance => {
                self.version =
                    self.version.max(vk::api_version_minor(info.field("pApplicationInfo").field("apiVersion").u32()))
            }
            cmd::CreateDevice => self.create_device(args)?,
            // The device is left alive, as the support code has objects of its own on it.
            cmd::DestroyDevice => self.settle(),
            cmd::GetDeviceQueue | cmd::GetDeviceQueue2 => {
                let info = args.field("pQueueInfo").present().unwrap_or(args);
                let (queue, family) =
                    (self.declare(args.field("pQueue"))?, info.field("queueFamilyIndex").u32() % MAX_FAMILIES);
                self.say(format!(
                    "{queue} = get_queue({}, {family}, {});",
                    self.object(args.field("device"))?,
                    info.field("queueIndex").u32()
                ));
                self.owners.insert(args.field("pQueue").u64(), (self.device.clone(), Some(family)));
            }
            cmd::AllocateMemory => self.allocate(decoded)?,
            cmd::FreeMemory => {
                self.object(args.field("memory")).into_iter().for_each(|it| self.say(format!("free_memory(&{it});")))
            }
            cmd::BindBufferMemory | cmd::BindImageMemory => self.bind(args)?,
            cmd::BindBufferMemory2 | cmd::BindImageMemory2 => {
                args.field("pBindInfos").items().try_for_each(|it| self.bind(it))?
            }
            cmd::GetBufferDeviceAddress | cmd::GetAccelerationStructureDeviceAddressKHR => {
                let size =
                    self.sizes.get(&(handle::Buffer, args.field("pInfo").field("buffer").u64())).map_or(1, |it| *it);
                let here = self.expression(call.command, args, None)?;
                self.say(format!("learn_address({:#x}, {}, {here});", call.result.unwrap_or(0), number(size)));
                self.has_addresses = true;
            }
            cmd::CreateSwapchainKHR => self.create_swapchain(args)?,
            cmd::GetSwapchainImagesKHR => {
                let (described, known) = self
                    .swapchains
                    .get(&args.field("swapchain").u64())
                    .cloned()
                    .ok_or("its swapchain does not exist")?;
                let images = args.field("pSwapchainImages");
                for image in images.items().take(MAX_IMAGES).skip(known) {
                    let name = self.declare(image)?;
                    self.say(format!("{name} = swapchain_image({described});"));
                }
                self.swapchains.insert(args.field("swapchain").u64(), (described, known.max(images.len())));
            }
            cmd::QueueBindSparse => return Err("sparse resources cannot be exported".into()),
            cmd::GetQueryPoolResults => self.get(call, args)?,
            _ if self.wait(call, args)? => {}
            _ if is_repeated(call.command) || call.command.id == cmd::CreatePipelineCache => {
                if let Some(field) = decoded.opaque_fields().find(|field| !DISPENSABLE.contains(&field.name)) {
                    return Err(format!("a trace does not hold what {} points to", field.name));
                }
                self.before(call, args)?;
                self.repeat(call.command, args)?;
                self.copy(call, args)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Takes note of what later calls need to know, and writes what must come ahead of this one.
    fn before(&mut self, call: &Call, args: View) -> Result<(), Refusal> {
        let (info, device) = (args.field("pCreateInfo"), self.device.clone());
        match call.command.canonical() {
            cmd::CreateBuffer => {
                _ = self.sizes.insert((handle::Buffer, args.field("pBuffer").u64()), info.field("size").u64())
            }
            cmd::CreateImage => _ = self.rows.remove(&args.field("pImage").u64()),
            cmd::CreateCommandPool => {
                _ = self.pools.insert(args.field("pCommandPool").u64(), info.field("queueFamilyIndex").u32())
            }
            cmd::AllocateCommandBuffers => {
                let family = self.pools.get(&args.field("pAllocateInfo").field("commandPool").u64()).copied();
                self.owners
                    .extend(args.field("pCommandBuffers").items().map(|it| (it.u64(), (device.clone(), family))));
            }
            cmd::CreateDescriptorUpdateTemplate => {
                let entry = |it: View| {
                    let is_block = it.field("descriptorType").i64()
                        == i64::from(vk::DescriptorType::INLINE_UNIFORM_BLOCK.as_raw());
                    let [offset, stride, count] =
                        ["offset", "stride", "descriptorCount"].map(|name| it.field(name).u64());
                    [offset, stride, if is_block { count.min(1) } else { count }]
                };
                let entries =
                    info.field("pDescriptorUpdateEntries").items().map(entry).filter(|it| it[2] > 0).collect();
                self.templates.insert(args.field("pDescriptorUpdateTemplate").u64(), entries);
            }
            cmd::CreateQueryPool => self.require_query_type(info),
            cmd::QueueSubmit | cmd::QueueSubmit2 => self.before_submission(call, args)?,
            _ => {}
        }
        Ok(())
    }

    fn require_query_type(&mut self, info: View) {
        let ty = info.field("queryType").i64();
        let found = trace_format::api::Enum::named("VkQueryType").and_then(|it| it.find(ty));
        if ty == i64::from(vk::QueryType::PIPELINE_STATISTICS.as_raw()) {
            self.say("require(enabled_features.pipelineStatisticsQuery, \"pipeline statistics\");".into());
        } else if let Some(found) = found.filter(|it| !it.owners.is_empty()) {
            let has: Vec<_> = found.owners.split(' ').map(|name| format!("has_extension({})", literal(name))).collect();
            self.say(format!("require({}, {});", has.join(" || "), literal(found.name)));
        }
    }

    /// The call as an expression. `made` is where it puts the objects that it returns.
    fn expression(&mut self, command: &'static Command, args: View, made: Option<String>) -> Result<String, Refusal> {
        let mut arguments = Vec::new();
        for (field, view) in args.fields() {
            let is_shared = view.field("sharingMode").bool() && !view.field("pQueueFamilyIndices").is_null();
            arguments.push(match (field.output, field.ty) {
                (true, Ty::Handle(_)) => made.clone().unwrap_or_default(),
                (true, _) => return Err(format!("the answer in {} cannot be passed on", field.name)),
                _ if is_shared => {
                    let (ty, value) = (self.struct_name(view), self.initializer(view)?);
                    let name = self.local(&ty, "info", &value);
                    self.locals.push(format!(
                        "share(&{name}.sharingMode, &{name}.queueFamilyIndexCount, &{name}.pQueueFamilyIndices);"
                    ));
                    format!("&{name}")
                }
                _ => self.argument(args, field, view)?,
            });
        }
        Ok(format!("{}({})", self.declarations.command(command), arguments.join(", ")))
    }

    fn repeat(&mut self, command: &'static Command, args: View) -> Result<(), Refusal> {
        let (mut made, mut after) = (None, Vec::new());
        if let Some((field, list)) = args.fields().find(|(field, _)| field.output && matches!(field.ty, Ty::Handle(_)))
        {
            if list.len() == 1 && list.item(0).bool() {
                made = Some(format!("&{}", self.declare(list.item(0))?));
            } else {
                let ty = self.declarations.type_name(field.ty);
                self.locals.push(format!("static {ty} made[{}];", list.len().max(1)));
                for (index, it) in list.items().enumerate().filter(|(_, it)| it.bool()) {
                    after.push(format!("{} = made[{index}];", self.declare(it)?));
                }
                made = Some("made".into());
            }
        }
        let call = self.expression(command, args, made)?;
        self.say(if command.returns == Returns::Result { format!("CHECK({call});") } else { call + ";" });
        after.into_iter().for_each(|line| self.say(line));
        Ok(())
    }

    fn create_device(&mut self, args: View) -> Result<(), Refusal> {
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

    fn allocate(&mut self, decoded: &Decoded) -> Result<(), Refusal> {
        let args = decoded.args();
        let (info, (captured, _)) =
            (args.field("pAllocateInfo"), self.devices.get(&self.device).ok_or("its device does not exist")?);
        let flags = captured.memory_types.get(info.field("memoryTypeIndex").u32() as usize).copied().unwrap_or(0);
        let is_visible = flags & vk::MemoryPropertyFlags::HOST_VISIBLE.as_raw() != 0
            || decoded.chained_structs().any(|it| it.name == "VkImportMemoryHostPointerInfoEXT");
        let has_addresses = info.chained("VkMemoryAllocateFlagsInfo").field("flags").u32()
            & vk::MemoryAllocateFlags::DEVICE_ADDRESS.as_raw()
            != 0;
        let size = info.field("allocationSize").u64().min(u64::MAX / 4);
        let mut members = vec![format!(".device = {}", self.device), format!(".size = {}", number(size))];
        members.extend(
            [(is_visible, ".is_host_visible = 1"), (has_addresses, ".has_addresses = 1")]
                .iter()
                .filter(|it| it.0)
                .map(|it| it.1.into()),
        );
        let name = self.declare(args.field("pMemory"))?;
        self.sizes.insert((handle::DeviceMemory, args.field("pMemory").u64()), size);
        self.say(format!("{name} = (struct memory){};", braces(&members)));
        Ok(())
    }

    fn bind(&mut self, info: View) -> Result<(), Refusal> {
        if !info.chained("VkBindImagePlaneMemoryInfo").is_null() {
            return Err("the planes of an image cannot be bound one by one".into());
        }
        let (image, offset) = (info.field("image"), number(info.field("memoryOffset").u64()));
        // An image that takes a swapchain's memory names none.
        let memory = match info.field("memory").bool() || image.is_null() {
            true => self.object(info.field("memory"))?,
            false => format!("(struct memory){{.device = {}}}", self.device),
        };
        if image.is_null() {
            self.say(format!("bind_buffer({}, &{memory}, {offset});", self.object(info.field("buffer"))?));
            return Ok(());
        }
        let rows = self.rows.remove(&image.u64());
        let last = if rows.is_some() { "rows, COUNT(rows)" } else { "NULL, 0" };
        if let Some(rows) = rows {
            // Each binding of a call has a block of its own.
            self.say(format!(
                "{{\n    static struct rows rows[] = {rows};\n    bind_image({}, &{memory}, {offset}, {last});\n}}",
                self.object(image)?
            ));
        } else {
            self.say(format!("bind_image({}, &{memory}, {offset}, {last});", self.object(image)?));
        }
        Ok(())
    }

    pub(super) fn linear_image(&mut self, layout: &LinearImage) {
        let row = |it: &trace_format::records::Subresource| {
            // The pitch of slices is undefined where there is only one.
            let depth_pitch = if it.depth_pitch < it.size { it.depth_pitch } else { 0 };
            let numbers = [it.offset, it.size, it.row_pitch, 0, depth_pitch].map(number);
            format!(
                "{{.subresource = {{{}, {}, {}}}, .captured = {}}}",
                it.aspect,
                it.level,
                it.layer,
                braces(&numbers)
            )
        };
        if !layout.subresources.is_empty() {
            self.rows.insert(layout.image, braces(&layout.subresources.iter().map(row).collect::<Vec<_>>()));
        }
    }

    fn create_swapchain(&mut self, args: View) -> Result<(), Refusal> {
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

    pub(super) fn host_write(&mut self, write: &HostWrite) -> Result<(), Refusal> {
        let size = self.sizes.get(&(handle::DeviceMemory, write.memory)).copied().unwrap_or(0);
        let fits = write.offset.checked_add(write.bytes.len() as u64).is_some_and(|end| end <= size);
        let memory = self
            .variable(handle::DeviceMemory, write.memory)
            .filter(|_| fits)
            .ok_or("a write before it lies outside any memory")?;
        if write.certainty != Certainty::Host && write.before.len() == write.bytes.len() {
            self.settle_all();
            let [bytes, before] = [write.bytes, write.before].map(|it| self.data.pointer(it, "bytes"));
            self.say(format!(
                "uncertain_write(&{memory}, {}, {bytes}, {before}, {});",
                number(write.offset),
                write.bytes.len()
            ));
            return Ok(());
        }
        let are_zeros: Vec<bool> = write.bytes.chunks(BLOCK).map(|block| block.iter().all(|byte| *byte == 0)).collect();
        let mut at = 0;
        for run in are_zeros.chunk_by(|a, b| a == b) {
            let bytes = &write.bytes[at..write.bytes.len().min(at + run.len() * BLOCK)];
            let source = if run[0] { "NULL".into() } else { self.data.pointer(bytes, "bytes") };
            self.say(format!(
                "host_write(&{memory}, {}, {source}, {});",
                number(write.offset + at as u64),
                bytes.len()
            ));
            at += bytes.len();
        }
        Ok(())
    }
}
