//! Writes each call as a statement. Most are the call itself; those about the device, memory and windows are not.

use ash::vk;
use capabilities::DISPENSABLE;
use trace_format::api::{Command, Returns, Shape, Ty, cmd, handle};
use trace_format::{Call, Decoded, View};

use super::text::{literal, number};
use super::{Exporter, Refusal};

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
            cmd::GetDeviceQueue | cmd::GetDeviceQueue2 => self.get_queue(args)?,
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
            cmd::GetSwapchainImagesKHR => self.swapchain_images(args)?,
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
        let is_used = !self.lines.is_empty() || call.command.id == cmd::CreateSwapchainKHR;
        if is_used && self.device.is_empty() && call.command.is_device_level() {
            return Err("its device, queue or command buffer was never made".into());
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
}
