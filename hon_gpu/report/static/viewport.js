// Pan and zoom at the screen's pace, whatever the size of the network. The finished picture is only moved and
// stretched, while the next one is drawn out of sight for a few milliseconds of each frame.

const DRAWING_MS_PER_FRAME = 7;

class Viewport {
  constructor(element, painter, drawOverlay) {
    Object.assign(this, { element, painter, drawOverlay });
    [this.shown, this.hidden, this.overlay] = [0, 1, 2].map(() => {
      const canvas = element.insertBefore(html("canvas"), element.querySelector(".tools"));
      // This keeps the drawing on this thread, where its time can be measured.
      return { canvas, context: canvas.getContext("2d", { willReadFrequently: true }) };
    });
    this.view = { x: 0, y: 0, scale: 1, width: element.clientWidth, height: element.clientHeight };
    new ResizeObserver(() => this.resize()).observe(element);
  }

  resize() {
    const { x, y, scale, width, height } = this.view;
    const [newWidth, newHeight] = [this.element.clientWidth, this.element.clientHeight];
    if (!newWidth || !newHeight || (newWidth === width && newHeight === height)) return;
    this.view = { x: x + (newWidth - width) / 2, y: y + (newHeight - height) / 2, scale, width: newWidth, height: newHeight };
    if (this.fitted) this.fit(this.fitted);
    this.repaint();
  }

  fit(box) {
    const { width, height } = this.view;
    const margin = clamp(this.painter.scene.typicalLength * height * 0.3, 18, 56);
    const room = (pixels, span) => Math.max(pixels - 2 * margin, 40) / span;
    const scale = Math.min(room(width, box[2] - box[0]), room(height, box[3] - box[1]), this.closestScale);
    this.centreOn((box[0] + box[2]) / 2, (box[1] + box[3]) / 2, scale || height);
    this.fitted = box;
  }

  get closestScale() {
    return Math.max(4000 / this.painter.scene.typicalLength, 4000);
  }

  centreOn(x, y, scale) {
    if (Number.isNaN(x)) return;
    this.move({ x: this.view.width / 2 - scale * x, y: this.view.height / 2 - scale * y, scale });
  }

  pan(dx, dy) {
    this.move({ x: this.view.x + dx, y: this.view.y + dy });
  }

  zoom(factor, aboutX = this.view.width / 2, aboutY = this.view.height / 2) {
    const { x, y, scale } = this.view;
    const change = clamp(scale * factor, 100, this.closestScale) / scale;
    this.move({ x: aboutX + (x - aboutX) * change, y: aboutY + (y - aboutY) * change, scale: scale * change });
  }

  move(change) {
    this.view = { ...this.view, ...change };
    this.fitted = null;
    this.stale = true;
    this.refresh();
  }

  /** Start the picture anew, because what it shows has changed. */
  repaint() {
    this.job = null;
    this.stale = true;
    this.refresh();
  }

  refresh() {
    this.element.setAttribute("aria-busy", "true");
    this.frame ??= requestAnimationFrame(() => this.drawFrame(DRAWING_MS_PER_FRAME));
  }

  drawFrame(milliseconds) {
    cancelAnimationFrame(this.frame);
    this.frame = null;
    if (this.stale && !this.job) {
      this.stale = false;
      this.job = this.painter.paint(this.clear(this.hidden), this.view);
    }
    if (this.job) this.work(performance.now() + milliseconds);
    const { view, shown } = this;
    if (shown.view) {
      const change = view.scale / shown.view.scale;
      const [dx, dy] = [view.x - change * shown.view.x, view.y - change * shown.view.y];
      shown.canvas.style.transform = `translate(${dx}px, ${dy}px) scale(${change})`;
    }
    if (this.overlay.view !== view || this.overlayStale) this.drawOverlay(this.clear(this.overlay), view);
    this.overlayStale = false;
    if (this.job || this.stale) this.refresh();
    else this.element.setAttribute("aria-busy", "false");
  }

  refreshOverlay() {
    this.overlayStale = true;
    this.refresh();
  }

  /** Complete the picture for printing, which only scales it: a picture drawn anew in print comes out blank. */
  finish() {
    while (this.job || this.stale) this.drawFrame(Infinity);
  }

  work(deadline) {
    for (let steps = 1; !this.job.next().done; steps++) {
      if (steps % 4) continue;
      this.hidden.context.getImageData(0, 0, 1, 1); // The browser puts off drawing until something is read.
      if (performance.now() > deadline) return;
    }
    this.job = null;
    [this.shown, this.hidden] = [this.hidden, this.shown];
    this.shown.canvas.hidden = false;
    this.hidden.canvas.hidden = true;
  }

  clear(surface) {
    const { canvas, context } = surface;
    const { width, height } = (surface.view = this.view);
    const ratio = Math.min(devicePixelRatio, 2);
    const [columns, rows] = [width, height].map((pixels) => Math.max(1, Math.round(pixels * ratio)));
    if (canvas.width !== columns || canvas.height !== rows) Object.assign(canvas, { width: columns, height: rows });
    context.setTransform(ratio, 0, 0, ratio, 0, 0);
    context.clearRect(0, 0, width + 1, height + 1);
    return context;
  }
}
