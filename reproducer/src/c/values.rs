//! Writes any argument as a C expression, going by the API's tables.

use ash::vk;
use trace_format::View;
use trace_format::api::{ENUMS, Enum, Field, HANDLES, STRUCTS, Shape, Struct, Ty, handle};
use trace_format::call::Kind;

use super::text::{braces, literal, number, snake_case};
use super::{Exporter, Refusal};

/// A list of plain numbers that is longer than this is data.
const LISTED: usize = 64;

impl Exporter<'_> {
    /// The variable of an object, unless it was never made.
    pub(super) fn variable(&self, kind: u8, raw: u64) -> Option<String> {
        let name = self.objects.name(kind, raw)?;
        let variable = format!("{}_{}", snake_case(HANDLES[usize::from(kind)].name), name.number);
        self.variables.contains(&variable).then_some(variable)
    }

    /// Declares the variable of an object that the call at hand makes.
    pub(super) fn declare(&mut self, made: View) -> Result<String, Refusal> {
        let Kind::Scalar(ty @ Ty::Handle(kind)) = made.kind() else { return Err("it returns no object".into()) };
        let name = self.objects.name(kind, made.u64()).ok_or("it returns no object")?;
        let variable = format!("{}_{}", snake_case(HANDLES[usize::from(kind)].name), name.number);
        if self.variables.insert(variable.clone()) {
            let ty =
                if kind == handle::DeviceMemory { "struct memory".into() } else { self.declarations.type_name(ty) };
            self.globals += &format!("static {ty} {variable};\n");
        }
        Ok(variable)
    }

    /// The variable of an object that must exist.
    pub(super) fn object(&self, view: View) -> Result<String, Refusal> {
        let Kind::Scalar(Ty::Handle(kind)) = view.kind() else { return Err("an object that it needs is null".into()) };
        let lacking = || format!("it uses a {} that was never made, or cannot be", HANDLES[usize::from(kind)].name);
        self.variable(kind, view.u64()).ok_or_else(lacking)
    }

    /// Declares a variable for the statement at hand.
    pub(super) fn local(&mut self, ty: &str, purpose: &str, value: &str) -> String {
        let name = format!("{purpose}_{}", self.locals.len() + 1);
        self.locals.push(format!("{ty} {name} = {value};"));
        name
    }

    fn scalar(&mut self, field: &Field, ty: Ty, view: View) -> Result<String, Refusal> {
        Ok(match ty {
            Ty::Handle(_) if !view.bool() => "VK_NULL_HANDLE".into(),
            Ty::Handle(handle::DeviceMemory) => return Err("only buffers and images can be given memory".into()),
            Ty::Handle(_) => {
                self.object(view).or_else(|why| field.optional.then(|| "VK_NULL_HANDLE".into()).ok_or(why))?
            }
            Ty::Opaque => "NULL".into(),
            Ty::Enum(index) => self.declarations.enumerant(&ENUMS[usize::from(index)], view.i64()),
            Ty::Flags(index) | Ty::Flags64(index) => self.declarations.flags(&ENUMS[usize::from(index)], view.u64()),
            Ty::Bool => if view.bool() { "VK_TRUE" } else { "VK_FALSE" }.into(),
            Ty::F32 | Ty::F64 if !view.f64().is_finite() => format!("float_of({:#x})", (view.f64() as f32).to_bits()),
            Ty::F32 => format!("{:?}f", view.f64() as f32),
            Ty::F64 => format!("{:?}", view.f64()),
            Ty::I8 | Ty::I16 | Ty::I32 | Ty::I64 => view.i64().max(-i64::MAX).to_string(),
            Ty::Address if view.bool() => format!("address({:#x})", view.u64()),
            Ty::U32 if field.name.ends_with("ueueFamilyIndex") && view.u32() == vk::QUEUE_FAMILY_IGNORED => {
                "VK_QUEUE_FAMILY_IGNORED".into()
            }
            Ty::U32 if field.name.ends_with("ueueFamilyIndex") => format!("family({})", number(view.u64())),
            Ty::U64 if view.u64() == vk::WHOLE_SIZE && matches!(field.name, "size" | "range") => "VK_WHOLE_SIZE".into(),
            _ => number(view.u64()),
        })
    }

    /// A value as it stands in an initializer.
    pub(super) fn element(&mut self, field: &Field, view: View) -> Result<String, Refusal> {
        match view.kind() {
            Kind::Scalar(ty) => self.scalar(field, ty, view),
            Kind::Struct(_) => self.initializer(view),
            Kind::Text => Ok(literal(view.bytes().split(|byte| *byte == 0).next().unwrap_or_default())),
            Kind::List(_) => {
                Ok(braces(&view.items().map(|it| self.element(field, it)).collect::<Result<Vec<_>, _>>()?))
            }
            Kind::Null | Kind::Params => Ok("NULL".into()),
        }
    }

    /// A pointer to a value, or to the first of several.
    fn pointer(&mut self, field: &Field, view: View) -> Result<String, Refusal> {
        let is_bytes = field.ty == Ty::U8 || (field.ty == Ty::U32 && view.len() > LISTED);
        Ok(match view.kind() {
            _ if view.is_empty() && field.ty != Ty::Char => "NULL".into(),
            Kind::Null | Kind::Text => self.element(field, view)?,
            _ if is_bytes => {
                let pointer = self.data.pointer(view.bytes(), if field.name == "pCode" { "shader" } else { "bytes" });
                if field.name == "pCode" || field.ty != Ty::U8 { pointer } else { format!("(const void *){pointer}") }
            }
            Kind::Struct(_) => format!("&({}){}", self.declarations.type_name(field.ty), self.initializer(view)?),
            _ => {
                let items = view.items().map(|it| self.element(field, it)).collect::<Result<Vec<_>, _>>()?;
                match &items[..] {
                    [only] if matches!(field.ty, Ty::Handle(_)) && only != "VK_NULL_HANDLE" => format!("&{only}"),
                    _ => format!("({}[]){}", self.declarations.type_name(field.ty), braces(&items)),
                }
            }
        })
    }

    /// A member or a parameter of `holder`.
    pub(super) fn value(&mut self, holder: View, field: &'static Field, view: View) -> Result<String, Refusal> {
        match field.shape {
            Shape::Union(selector) => {
                let (Kind::Struct(entry), Ty::Struct(union)) = (holder.kind(), field.ty) else {
                    return Err("it passes a union by value".into());
                };
                let selector = holder.field(entry.fields[usize::from(selector)].name).u32();
                let Some(member) = Struct::selected(union, selector) else { return Ok("{0}".into()) };
                Ok(braces(&[format!(".{} = {}", member.name, self.value(view, member, view)?)]))
            }
            Shape::Pointer(_) | Shape::Strided(..) | Shape::Text => {
                let pointer = self.pointer(field, view)?;
                let carries_addresses = self.has_addresses && field.ty == Ty::U8 && !view.is_empty();
                let offset = holder.field("offset").u64() | holder.field("dstOffset").u64();
                Ok(if carries_addresses {
                    format!("with_addresses({pointer}, {}, {})", view.len(), offset % 8)
                } else {
                    pointer
                })
            }
            Shape::Pointers(..) if !view.is_empty() => {
                let items = view.items().map(|it| self.pointer(field, it)).collect::<Result<Vec<_>, _>>()?;
                Ok(format!("(const {} *[]){}", self.declarations.type_name(field.ty), braces(&items)))
            }
            Shape::Pointers(..) => Ok("NULL".into()),
            Shape::Template => self.template_data(holder, field, view),
            _ => self.element(field, view),
        }
    }

    /// A structure between braces, with its chain in variables. Members that are zero are left out.
    pub(super) fn initializer(&mut self, view: View) -> Result<String, Refusal> {
        let mut next = None;
        for link in view.chain().collect::<Vec<_>>().into_iter().rev() {
            let (ty, value) = (self.struct_name(link), self.members(link, next)?);
            next = Some(self.local(&ty, "next", &value));
        }
        self.members(view, next)
    }

    pub(super) fn struct_name(&mut self, view: View) -> String {
        let index = if let Kind::Struct(entry) = view.kind() { Struct::named(entry.name) } else { None };
        index.map(|index| self.declarations.type_name(Ty::Struct(index))).unwrap_or_default()
    }

    pub(super) fn members(&mut self, view: View, next: Option<String>) -> Result<String, Refusal> {
        let Kind::Struct(entry) = view.kind() else { return Ok("{0}".into()) };
        let tag =
            entry.tag.zip(Enum::named("VkStructureType")).map(|(tag, of)| self.declarations.enumerant(of, tag.into()));
        let mut members: Vec<_> = tag.map(|tag| format!(".sType = {tag}")).into_iter().collect();
        members.extend(next.map(|name| format!(".pNext = &{name}")));
        for (field, member) in view.fields() {
            let is_inline = matches!(field.shape, Shape::Value | Shape::Array(_));
            // A family and an enumerant say something even as zero.
            let is_telling = matches!(field.ty, Ty::Enum(_)) || field.name.ends_with("ueueFamilyIndex");
            if member.is_null() || (is_inline && !is_telling && member.bytes().iter().all(|byte| *byte == 0)) {
                continue;
            }
            let mut value = self.value(view, field, member)?;
            let [from, to] = ["srcQueueFamilyIndex", "dstQueueFamilyIndex"].map(|name| view.field(name).u32());
            if field.name == "oldLayout" && from != to && self.family == Some(to) {
                // A release and its acquisition share one change of layout, which within one family the release makes.
                value = format!(
                    "family({from}) == family({to}) ? {} : {value}",
                    self.element(field, view.field("newLayout"))?
                );
            }
            members.push(format!(".{} = {value}", field.name));
        }
        // Compilers warn of `{0}` for a structure that starts with another.
        if let Some((field, first)) = view.fields().next().filter(|_| members.is_empty()) {
            members.push(format!(".{} = {}", field.name, self.value(view, field, first)?));
        }
        Ok(braces(&members))
    }

    /// Lays out the descriptors of an update as its template says.
    fn template_data(&mut self, holder: View, field: &Field, data: View) -> Result<String, Refusal> {
        let entries =
            self.templates.get(&holder.field("descriptorUpdateTemplate").u64()).ok_or("its template does not exist")?;
        let offsets = entries.iter().flat_map(|&[offset, stride, count]| {
            (0..count).map(move |at| offset.saturating_add(at.saturating_mul(stride)))
        });
        let placed: Vec<_> = offsets.zip(data.items()).collect();
        let size = placed.iter().map(|(offset, it)| offset.saturating_add(it.bytes().len() as u64)).max().unwrap_or(0);
        if size > trace_format::call::template::MAX_DATA {
            return Err("its template reaches beyond its data".into());
        }
        let name = format!("descriptors_{}", self.locals.len() + 1);
        self.locals.push(format!("static uint64_t {name}[{}];", size / 8 + 1));
        for (offset, it) in placed {
            let source = match it.kind() {
                Kind::Struct(entry) => format!("&({}){}", entry.name, self.initializer(it)?),
                Kind::Scalar(ty) => format!("&({}){{{}}}", self.declarations.type_name(ty), self.element(field, it)?),
                _ => self.data.pointer(it.bytes(), "bytes"),
            };
            self.locals.push(format!("memcpy((char *){name} + {offset}, ({source}), {});", it.bytes().len()));
        }
        Ok(name)
    }

    /// An argument of a call. C takes a structure by value only with its type.
    pub(super) fn argument(&mut self, args: View, field: &'static Field, view: View) -> Result<String, Refusal> {
        let value = self.value(args, field, view)?;
        Ok(match (field.shape, field.ty) {
            (Shape::Value, Ty::Struct(index)) => format!("({}){value}", STRUCTS[usize::from(index)].name),
            _ => value,
        })
    }
}
