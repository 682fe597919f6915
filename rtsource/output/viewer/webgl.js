// Paints slices and the cortex with NiiVue, on canvases of its own, and copies the pictures into the views.
import { blend, PALETTE, SCANNED } from "./colours.js";

const SLICE_PIXELS = 360;
const SLICE_TYPES = { 2: "AXIAL", 1: "CORONAL", 0: "SAGITTAL" }; // By the axis that is cut.
const BYTES = 2; // NIfTI's code for them.
const CORTEX_GREY = 120;

function load(script) {
  return new Promise((onload, onerror) => document.head.append(Object.assign(document.createElement("script"), { src: script, onload, onerror })));
}

async function scene(pixels, options) {
  const canvas = Object.assign(document.createElement("canvas"), { width: pixels, height: pixels });
  document.createElement("div").append(canvas);
  const viewer = new niivue.Niivue({
    ...{ isResizeCanvas: false, interactive: false, dragAndDropEnabled: false, logLevel: "error", loadingText: "" },
    ...{ crosshairWidth: 0, isOrientationTextVisible: false, ...options },
  });
  return viewer.attachToCanvas(canvas, false);
}

export class WebGlPainter {
  name = "NiiVue";

  static async create(anatomy, size) {
    if (!document.createElement("canvas").getContext("webgl2")) return null;
    await load("viewer/vendor/niivue.umd.js");
    const painter = Object.assign(new WebGlPainter(), { anatomy, slices: await scene(SLICE_PIXELS), cortex: await scene(size) });
    await painter.#addVolumes();
    painter.#addCortex();
    return painter;
  }

  get isLost() {
    return this.slices.gl.isContextLost() || this.cortex.gl.isContextLost();
  }

  async #addVolumes() {
    const { shape, origin: [x, y, z], step, voxels } = this.anatomy;
    const affine = [step, 0, 0, x, 0, step, 0, y, 0, 0, step, z, 0, 0, 0, 1];
    const [R, G, B, A] = [0, 1, 2, 3].map((part) => PALETTE.map((colour) => colour[part]));
    this.slices.addColormap("codes", { R, G, B, A, I: [...PALETTE.keys()] });
    // NiiVue has one opacity for each volume, so the tint of what is scanned is a volume of its own.
    for (const [colormap, top, opacity] of [["gray", 340, 1], ["codes", 255, A[SCANNED] / 255], ["codes", 255, A.at(-1) / 255]]) {
      const file = niivue.NVImage.createNiftiArray(shape, [step, step, step], affine, BYTES, voxels);
      await this.slices.loadFromArrayBuffer(file.buffer, `${colormap}.nii`);
      const volume = Object.assign(this.slices.volumes.at(-1), { colormap, opacity });
      Object.assign(volume, { cal_min: 0, cal_max: top });
    }
    this.slices.updateGLVolume();
  }

  #addCortex() {
    const { vertices, triangles, corners } = this.anatomy;
    const colours = new Uint8Array(4 * corners.length).fill(CORTEX_GREY);
    this.mesh = new niivue.NVMesh(vertices, Uint32Array.from(triangles), "cortex", colours, 1, true, this.cortex.gl);
    this.cortex.addMesh(this.mesh);
    this.cortex.setMeshShader(this.mesh.id, "Diffuse");
    this.cortex.scene.volScaleMultiplier = 1.08;
    this.cortex.setSliceType(niivue.SLICE_TYPE.RENDER);
  }

  recolour(overlay) {
    const [, tint, map] = this.slices.volumes;
    overlay.voxels.forEach((code, voxel) => {
      tint.img[voxel] = code === SCANNED ? code : 0;
      map.img[voxel] = code - tint.img[voxel];
    });
    [tint, map].forEach((volume, at) => this.slices.refreshLayers(volume, at + 1));
    overlay.vertices.forEach((code, vertex) => blend(this.mesh.rgba255, vertex, CORTEX_GREY, code));
    this.mesh.updateMesh(this.cortex.gl);
  }

  // Into the `box` (left, top, width, height) that the whole volume takes up in the view.
  paintSlice(pen, box, { through }, cursor) {
    const { slices } = this;
    slices.scene.crosshairPos = slices.mm2frac(cursor);
    slices.setSliceType(niivue.SLICE_TYPE[SLICE_TYPES[through]]);
    // NiiVue fits the volume into the middle of its square.
    const [left, top, width, height] = box;
    const side = Math.max(width, height);
    pen.drawImage(slices.canvas, left + (width - side) / 2, top + (height - side) / 2, side, side);
  }

  // Returns the way from MNI to pixels. The angles are radians, from behind the head.
  paintCortex(pen, size, yaw, pitch) {
    const [azimuth, elevation] = [yaw, pitch].map((angle) => (180 * angle) / Math.PI);
    this.cortex.setRenderAzimuthElevation(azimuth, elevation);
    pen.drawImage(this.cortex.canvas, 0, 0, size, size);
    const [matrix] = this.cortex.calculateMvpMatrix(null, undefined, azimuth, elevation);
    const along = (axis, [x, y, z]) => matrix[axis] * x + matrix[4 + axis] * y + matrix[8 + axis] * z + matrix[12 + axis];
    return (place) => [(size * (1 + along(0, place))) / 2, (size * (1 - along(1, place))) / 2];
  }
}
