//! Loads Vulkan, and finds the device to replay on.

mod manifest;
mod selector;

use std::ffi::{CStr, OsStr, c_void};
use std::path::{Path, PathBuf};
use std::{env, ptr};

use ash::vk;
use trace_format::native;

pub use manifest::check_manifest;
pub use selector::fitting;

/// A part of the capture layer's name.
const OWN_LAYER: &str = "vkqtrace";
/// The loader reads the first of these that it knows.
const DRIVER_VARIABLES: [&str; 2] = ["VK_DRIVER_FILES", "VK_ICD_FILENAMES"];

/// Why there is no device to use.
#[derive(Debug, thiserror::Error)]
pub enum LoaderError {
    /// `--driver` names something else than a driver's manifest.
    #[error("{} is no driver manifest: {why}", path.display())]
    Manifest {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        why: String,
    },
    /// `--device` is malformed.
    #[error("--device is neither an index nor a regular expression: {0}")]
    Selector(regex::Error),
    /// There is no `libvulkan`.
    #[error("cannot load the Vulkan loader ({0}); install it (libvulkan1 on Debian and Ubuntu)")]
    NoLoader(String),
    /// No driver loads, or none has a device.
    #[error("no Vulkan driver has a device to offer{0}")]
    NoDriver(String),
    /// A layer that was asked for is not there.
    #[error("the layer {0} is not installed (validation is in vulkan-validationlayers on Debian and Ubuntu)")]
    NoLayer(String),
    /// `--device` fits no device.
    #[error("no device fits --device {selector:?}; there are: {devices}")]
    NoMatch {
        /// What was asked for.
        selector: String,
        /// Each device's index and name.
        devices: String,
    },
}

impl LoaderError {
    /// Whether the command line is at fault (exit status 2), rather than the machine (3).
    pub fn is_usage(&self) -> bool {
        matches!(self, LoaderError::Manifest { .. } | LoaderError::Selector(_) | LoaderError::NoMatch { .. })
    }
}

/// What an instance gets beyond the least.
#[derive(Clone, Copy)]
pub struct Extras<'a> {
    /// Layers, which must be installed.
    pub layers: &'a [&'a CStr],
    /// Instance extensions.
    pub extensions: &'a [&'a CStr],
    /// The `pNext` chain of its `VkInstanceCreateInfo`.
    pub next: *const c_void,
}

const NO_EXTRAS: Extras = Extras { layers: &[], extensions: &[], next: ptr::null() };

/// The Vulkan loader, with an instance that has at least one device. The instance lives until it is destroyed by hand.
pub struct Loader {
    /// The loader's own commands.
    pub entry: ash::Entry,
    /// An instance with no surface extensions.
    pub instance: ash::Instance,
    /// The version that it asked for: the newest that every driver accepts and some device has.
    pub version: u32,
    /// Its devices, in the order of `--device INDEX`.
    pub devices: Vec<vk::PhysicalDevice>,
    /// The same without validation, if this one has it.
    plain: Option<Box<Loader>>,
}

/// The names of the layers that the loader finds. This loads no driver.
pub fn installed_layers() -> Result<Vec<String>, LoaderError> {
    // SAFETY: the system's loader is sound to load, and the call only fills what it returns.
    let layers = unsafe { ash::Entry::load().map(|entry| entry.enumerate_instance_layer_properties()) };
    let layers = layers.map_err(|error| LoaderError::NoLoader(error.to_string()))?.unwrap_or_default();
    Ok(layers.iter().map(|it| native::text(&it.layer_name)).collect())
}

fn set_variable(name: &str, value: impl AsRef<OsStr>) {
    // SAFETY: `Loader::open` is called before the process has a second thread.
    unsafe { env::set_var(name, value) }
}

/// Takes the layers whose names hold `part` out of the environment. Gives each changed variable as it was.
fn remove_layers(part: &str) -> Vec<(&'static str, String)> {
    let change = |(name, separator): (&'static str, &str)| {
        let layers = env::var(name).ok().filter(|layers| layers.to_lowercase().contains(part))?;
        let others: Vec<_> = layers.split(separator).filter(|it| !it.to_lowercase().contains(part)).collect();
        set_variable(name, others.join(separator));
        Some((name, layers))
    };
    [("VK_INSTANCE_LAYERS", ":"), ("VK_LOADER_LAYERS_ENABLE", ",")].into_iter().filter_map(change).collect()
}

fn no_driver() -> LoaderError {
    let chosen = DRIVER_VARIABLES.iter().find_map(|name| env::var_os(name).filter(|files| !files.is_empty()));
    LoaderError::NoDriver(match chosen {
        Some(files) => format!(" (the search was limited to {files:?}); check that manifest and its library"),
        None => "; install one (mesa-vulkan-drivers has one that needs no GPU), or name one with --driver".into(),
    })
}

impl Loader {
    /// Loads Vulkan, with only this driver if one is named. It sets environment variables, so call it before the
    /// process has a second thread.
    pub fn open(driver: Option<&Path>) -> Result<Loader, LoaderError> {
        // SAFETY: there is no chain.
        unsafe { Loader::open_with(driver, NO_EXTRAS) }
    }

    /// As [`Self::open`], with layers and extensions.
    ///
    /// # Safety
    /// `extras.next` is null or a valid chain for a `VkInstanceCreateInfo`.
    pub unsafe fn open_with(driver: Option<&Path>, extras: Extras) -> Result<Loader, LoaderError> {
        if let Some(manifest) = driver.map(check_manifest).transpose()? {
            DRIVER_VARIABLES.iter().for_each(|name| set_variable(name, &manifest));
            // SAFETY: the process has one thread.
            unsafe { env::remove_var("VK_ADD_DRIVER_FILES") };
        }
        remove_layers(OWN_LAYER);
        let validation = remove_layers("validation");
        // SAFETY: the system's loader is sound to load.
        let entry = unsafe { ash::Entry::load() }.map_err(|error| LoaderError::NoLoader(error.to_string()))?;
        let plain = Loader::newest(&entry)?;
        if validation.is_empty() && extras.layers.is_empty() && extras.extensions.is_empty() {
            return Ok(plain);
        }
        validation.iter().for_each(|(name, layers)| set_variable(name, layers));
        // A validation layer takes whatever is newer than itself for an error. So the instance is no newer, and the
        // device is asked what it offers through the plain one.
        // SAFETY: it only fills what it returns.
        let layers = unsafe { entry.enumerate_instance_layer_properties() }.unwrap_or_default();
        let validators = layers.iter().filter(|it| native::text(&it.layer_name).contains("validation"));
        let version = validators.map(|it| it.spec_version & !0xfff).fold(plain.version, u32::min);
        // SAFETY: the caller's promise.
        let loader = unsafe { Loader::create(&entry, version, extras) }?.ok_or_else(no_driver)?;
        Ok(Loader { plain: Some(Box::new(plain)), ..loader })
    }

    /// Some drivers refuse an instance that is newer than they are, and the loader then hides them. So this starts
    /// low, and goes higher only if a device gains by it and none is lost.
    fn newest(entry: &ash::Entry) -> Result<Loader, LoaderError> {
        // SAFETY: it only fills what it returns.
        let is_past_1_0 = matches!(unsafe { entry.try_enumerate_instance_version() }, Ok(Some(_)));
        let minors = 0..=if is_past_1_0 { 3 } else { 0 };
        let mut versions = minors.rev().map(|minor| vk::make_api_version(0, 1, minor, 0));
        // SAFETY: there is no chain.
        let create = |version| unsafe { Loader::create(entry, version, NO_EXTRAS) }.transpose();
        let mut loader = versions.find_map(create).ok_or_else(no_driver)??;
        if loader.devices.iter().any(|it| loader.properties(*it).api_version >= capabilities::NEWEST_VERSION)
            && let Some(Ok(mut other)) = create(capabilities::NEWEST_VERSION)
        {
            if other.devices.len() >= loader.devices.len() {
                std::mem::swap(&mut loader, &mut other);
            }
            // SAFETY: nothing was made from it.
            unsafe { other.instance.destroy_instance(None) };
        }
        Ok(loader)
    }

    /// An instance of this version, or `None` if it has no device.
    unsafe fn create(entry: &ash::Entry, version: u32, extras: Extras) -> Result<Option<Loader>, LoaderError> {
        // SAFETY: it only fills what it returns.
        let offered = unsafe { entry.enumerate_instance_extension_properties(None) }.unwrap_or_default();
        let portability = ash::khr::portability_enumeration::NAME;
        let is_portable = offered.iter().any(|it| it.extension_name_as_c_str() == Ok(portability));
        let names = extras.extensions.iter().copied().chain(is_portable.then_some(portability));
        let extensions: Vec<_> = names.map(CStr::as_ptr).collect();
        let layers: Vec<_> = extras.layers.iter().map(|name| name.as_ptr()).collect();
        let application = vk::ApplicationInfo::default().application_name(c"vkqtrace").api_version(version);
        let mut info = vk::InstanceCreateInfo::default()
            .application_info(&application)
            .enabled_extension_names(&extensions)
            .enabled_layer_names(&layers);
        info.p_next = extras.next;
        if is_portable {
            info.flags = vk::InstanceCreateFlags::ENUMERATE_PORTABILITY_KHR;
        }
        // SAFETY: all that `info` points to outlives the call.
        let instance = match (unsafe { entry.create_instance(&info, None) }, extras.layers) {
            (Ok(instance), _) => instance,
            (Err(vk::Result::ERROR_LAYER_NOT_PRESENT), [layer, ..]) => {
                return Err(LoaderError::NoLayer(layer.to_string_lossy().into_owned()));
            }
            (Err(_), _) => return Ok(None),
        };
        // SAFETY: the instance is alive.
        let devices = unsafe { instance.enumerate_physical_devices() }.unwrap_or_default();
        if devices.is_empty() {
            // SAFETY: nothing was made from it.
            unsafe { instance.destroy_instance(None) };
            return Ok(None);
        }
        Ok(Some(Loader { entry: entry.clone(), instance, version, devices, plain: None }))
    }

    fn properties(&self, device: vk::PhysicalDevice) -> vk::PhysicalDeviceProperties {
        // SAFETY: callers pass one of this instance's devices.
        unsafe { self.instance.get_physical_device_properties(device) }
    }

    /// What one of its devices offers through this instance.
    pub fn offer(&self, device: vk::PhysicalDevice) -> capabilities::Offer {
        let build = |of: &Loader, device| {
            let it = of.properties(device);
            (it.vendor_id, it.device_id, it.driver_version, it.pipeline_cache_uuid)
        };
        let twin = self.plain.as_deref().and_then(|plain| {
            Some((plain, *plain.devices.iter().find(|it| build(plain, **it) == build(self, device))?))
        });
        let (loader, device) = twin.unwrap_or((self, device));
        capabilities::Offer::query_up_to(&loader.instance, device, self.version)
    }

    /// The device with this index, or the best whose name matches; with no selector, the best of all. A graphics card
    /// is better than a CPU.
    pub fn choose(&self, selector: Option<&str>) -> Result<vk::PhysicalDevice, LoaderError> {
        let describe = |device: &vk::PhysicalDevice| {
            let properties = self.properties(*device);
            (native::text(&properties.device_name), properties.device_type)
        };
        let devices: Vec<_> = self.devices.iter().map(describe).collect();
        Ok(self.devices[selector::pick(&devices, selector.unwrap_or(""))?])
    }
}
