//! A small render target, and rectangles of known area to draw on it.

use ash::vk::{self, ShaderStageFlags as Stage};

use super::{Buffer, Cmd, Gpu, Place, Pool, shaders};

/// The canvas's width and height in pixels.
pub const SIDE: u32 = 64;
pub(super) const FORMAT: vk::Format = vk::Format::R8G8B8A8_UNORM;
pub(super) const AREA: vk::Rect2D =
    vk::Rect2D { offset: vk::Offset2D { x: 0, y: 0 }, extent: vk::Extent2D { width: SIDE, height: SIDE } };
/// The whole of a colour image of one level.
pub const ALL_LAYERS: vk::ImageSubresourceRange = vk::ImageSubresourceRange {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    base_mip_level: 0,
    level_count: 1,
    base_array_layer: 0,
    layer_count: vk::REMAINING_ARRAY_LAYERS,
};

/// The width and height in pixels of a rectangle in the canvas's top left corner.
#[derive(Clone, Copy, Debug)]
pub struct Rect(pub u32, pub u32);

impl Rect {
    /// The bytes that its vertices take.
    pub const BYTES: u64 = 48;

    /// The samples that it covers.
    pub fn area(self) -> u64 {
        (self.0 * self.1).into()
    }

    /// Its two triangles.
    pub fn vertices(self) -> [[f32; 2]; 6] {
        let (w, h) = (self.0 as f32, self.1 as f32);
        [[0., 0.], [w, 0.], [0., h], [0., h], [w, 0.], [w, h]]
    }
}

/// How a canvas draws. The default is plain rectangles in a render pass.
#[derive(Clone, Copy)]
pub struct Style<'a> {
    /// The shader of each stage.
    pub shaders: &'a [(Stage, &'a [u8])],
    /// The specialization of the first stage.
    pub specialization: Option<&'a vk::SpecializationInfo<'a>>,
    /// The layout of descriptor set 0.
    pub set_layout: Option<vk::DescriptorSetLayout>,
    /// The pipeline cache, or null.
    pub cache: vk::PipelineCache,
    /// More than 1 turns multiview on.
    pub views: u32,
    /// Uses `vkCmdBeginRendering` rather than a render pass.
    pub dynamic_rendering: bool,
    /// State that the program sets itself.
    pub dynamic_state: &'a [vk::DynamicState],
    /// Discards primitives before rasterization.
    pub discard: bool,
}

impl Default for Style<'_> {
    fn default() -> Self {
        Self {
            shaders: &[(Stage::VERTEX, shaders::RECT_VERT), (Stage::FRAGMENT, shaders::WHITE_FRAG)],
            specialization: None,
            set_layout: None,
            cache: vk::PipelineCache::null(),
            views: 1,
            dynamic_rendering: false,
            dynamic_state: &[],
            discard: false,
        }
    }
}

/// A render target with a pipeline that draws on it.
#[derive(Clone, Copy, Default)]
pub struct Canvas {
    /// The target, in the general layout.
    pub view: vk::ImageView,
    /// Null with dynamic rendering.
    pub render_pass: vk::RenderPass,
    /// Null with dynamic rendering.
    pub framebuffer: vk::Framebuffer,
    /// The pipeline's layout.
    pub layout: vk::PipelineLayout,
    /// The pipeline.
    pub pipeline: vk::Pipeline,
    pub(super) view_mask: u32,
}

impl Gpu {
    /// A canvas in the default style.
    pub fn canvas(&self) -> Canvas {
        self.styled_canvas(Style::default())
    }

    /// A canvas.
    pub fn styled_canvas(&self, style: Style) -> Canvas {
        let info = vk::ImageCreateInfo::default()
            .format(FORMAT)
            .extent(AREA.extent.into())
            .array_layers(style.views)
            .usage(vk::ImageUsageFlags::COLOR_ATTACHMENT);
        let (image, _) = self.image(info, Place::Device);
        self.run(|cmd| cmd.to_general(image, vk::ImageLayout::UNDEFINED));
        let info = vk::ImageViewCreateInfo::default()
            .image(image)
            .view_type(vk::ImageViewType::TYPE_2D_ARRAY)
            .format(FORMAT)
            .subresource_range(ALL_LAYERS);
        let mut canvas = Canvas {
            // SAFETY: the image is bound.
            view: self.own(unsafe { self.device.create_image_view(&info, None) }, ash::Device::destroy_image_view),
            layout: self.pipeline_layout(style.set_layout),
            view_mask: if style.views > 1 { (1 << style.views) - 1 } else { 0 },
            ..Canvas::default()
        };
        if !style.dynamic_rendering {
            canvas.render_pass = self.render_pass(canvas.view_mask);
            canvas.framebuffer = self.framebuffer(&canvas, |info| info);
        }
        canvas.pipeline = self.graphics_pipeline(&canvas, style, |_| {});
        canvas
    }

    fn render_pass(&self, view_mask: u32) -> vk::RenderPass {
        let attachments = [vk::AttachmentDescription2::default()
            .format(FORMAT)
            .samples(vk::SampleCountFlags::TYPE_1)
            .load_op(vk::AttachmentLoadOp::DONT_CARE)
            .initial_layout(vk::ImageLayout::GENERAL)
            .final_layout(vk::ImageLayout::GENERAL)];
        let colors = [vk::AttachmentReference2::default().layout(vk::ImageLayout::GENERAL)];
        let subpasses = [vk::SubpassDescription2::default().color_attachments(&colors).view_mask(view_mask)];
        let info = vk::RenderPassCreateInfo2::default().attachments(&attachments).subpasses(&subpasses);
        // SAFETY: the description is complete.
        self.own(unsafe { self.device.create_render_pass2(&info, None) }, ash::Device::destroy_render_pass)
    }

    /// A framebuffer for the canvas, whose description `change` may alter.
    pub fn framebuffer<'a>(
        &self,
        canvas: &'a Canvas,
        change: impl FnOnce(vk::FramebufferCreateInfo<'a>) -> vk::FramebufferCreateInfo<'a>,
    ) -> vk::Framebuffer {
        let info = vk::FramebufferCreateInfo::default()
            .render_pass(canvas.render_pass)
            .attachments(std::slice::from_ref(&canvas.view))
            .width(SIDE)
            .height(SIDE)
            .layers(1);
        // SAFETY: the view fits the render pass.
        self.own(unsafe { self.device.create_framebuffer(&change(info), None) }, ash::Device::destroy_framebuffer)
    }
}

impl Canvas {
    /// How to begin its render pass.
    pub fn begin_info(&self) -> vk::RenderPassBeginInfo<'static> {
        vk::RenderPassBeginInfo::default().render_pass(self.render_pass).framebuffer(self.framebuffer).render_area(AREA)
    }
}

impl Cmd<'_> {
    /// Runs `draws` in a pass on the canvas, with its pipeline and the vertices bound.
    pub fn pass(&self, canvas: &Canvas, vertices: &Buffer, draws: impl FnOnce()) {
        let draws = || {
            self.bind(canvas, vertices);
            draws();
        };
        if canvas.render_pass != vk::RenderPass::null() {
            return self.render_pass(&canvas.begin_info(), vk::SubpassContents::INLINE, draws);
        }
        let colors = [vk::RenderingAttachmentInfo::default()
            .image_view(canvas.view)
            .image_layout(vk::ImageLayout::GENERAL)
            .load_op(vk::AttachmentLoadOp::DONT_CARE)];
        let info = vk::RenderingInfo::default()
            .render_area(AREA)
            .layer_count(1)
            .view_mask(canvas.view_mask)
            .color_attachments(&colors);
        // SAFETY: the command buffer is recording, outside a pass.
        unsafe {
            self.gpu.device.cmd_begin_rendering(self.handle, &info);
            draws();
            self.gpu.device.cmd_end_rendering(self.handle);
        }
    }

    /// Runs `commands` in a render pass, and binds nothing.
    pub fn render_pass(&self, info: &vk::RenderPassBeginInfo, contents: vk::SubpassContents, commands: impl FnOnce()) {
        // SAFETY: the command buffer is recording, outside a pass.
        unsafe {
            self.gpu.device.cmd_begin_render_pass(self.handle, info, contents);
            commands();
            self.gpu.device.cmd_end_render_pass(self.handle);
        }
    }

    /// Binds the canvas's pipeline and a vertex buffer.
    pub fn bind(&self, canvas: &Canvas, vertices: &Buffer) {
        // SAFETY: the command buffer is recording.
        unsafe {
            self.gpu.device.cmd_bind_pipeline(self.handle, vk::PipelineBindPoint::GRAPHICS, canvas.pipeline);
            self.gpu.device.cmd_bind_vertex_buffers(self.handle, 0, &[vertices.handle], &[0]);
        }
    }

    /// Draws one rectangle of the bound vertex buffer.
    pub fn draw(&self, rect: u32) {
        // SAFETY: the command buffer is recording, inside a pass.
        unsafe { self.gpu.device.cmd_draw(self.handle, 6, 1, 6 * rect, 0) }
    }

    /// Resets an occlusion pool, and counts the samples of rectangle `n` in its slot `n`.
    pub fn measure(&self, canvas: &Canvas, vertices: &Buffer, pool: &Pool) {
        self.reset(pool);
        self.pass(canvas, vertices, || (0..pool.count).for_each(|n| self.precise(pool, n, || self.draw(n))));
    }
}
