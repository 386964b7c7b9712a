// <proxsep-player> starts all its tracks on the same sample and from then on changes only their
// gains, so switching and mixing never lose the place. A notebook runs this once for each output.
(() => {
  if (customElements.get("proxsep-player")) return;

  const FADE = 0.005; // seconds; hides the click of a sudden change of gain
  const LEAD = 0.03; // seconds between scheduling the tracks and their common start
  let context; // shared, since browsers allow only a few
  let current; // the one player that may sound, and that holds decoded audio

  const clock = (seconds) => {
    const tenths = Math.round(10 * seconds);
    return `${Math.floor(tenths / 600)}:${((tenths % 600) / 10).toFixed(1).padStart(4, "0")}`;
  };

  const decode = (base64) => {
    const text = atob(base64);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return context.decodeAudioData(bytes.buffer);
  };

  class Player extends HTMLElement {
    offset = 0; // the position at `startedAt`, or while paused
    playing = false;
    voices = []; // a source and a gain for each track, while it sounds

    connectedCallback() {
      if (this.tracks) return;
      // While a page is being parsed, the children come later.
      if (document.readyState === "loading") {
        document.addEventListener("DOMContentLoaded", () => this.setUp(), { once: true });
      } else {
        this.setUp();
      }
    }

    disconnectedCallback() {
      if (this.tracks) this.release();
    }

    find(name) {
      return this.querySelector(`.ps-${name}`);
    }

    setUp() {
      this.seconds = Number(this.dataset.seconds);
      this.tracks = [...this.querySelectorAll(".ps-track")].map((row) => this.setUpTrack(row));
      this.find("play").onclick = () => this.toggle();
      this.find("seek").oninput = (event) => this.seek(Number(event.target.value));
      this.find("loop").onchange = () => this.seek(this.position);
      this.onkeydown = (event) => this.press(event);
      this.solo(this.tracks[0]);
      this.draw();
    }

    setUpTrack(row) {
      const track = { row, level: 0, fader: row.querySelector(".ps-fader") };
      row.querySelector(".ps-solo").onclick = () => {
        this.solo(track);
        this.play();
      };
      if (track.fader) track.fader.oninput = () => this.mix(track, Number(track.fader.value));
      const picture = row.querySelector(".ps-picture");
      picture.onclick = (event) => {
        const { left, width } = picture.getBoundingClientRect();
        this.seek(((event.clientX - left) / width) * this.seconds);
        this.find("play").focus({ preventScroll: true });
      };
      return track;
    }

    press(event) {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      const track = /^[1-9]$/.test(event.key) && this.tracks[event.key - 1];
      if (step && !event.target.matches(".ps-fader")) {
        this.seek(this.position + step * Math.min(1, this.seconds / 10));
      } else if (track) {
        this.solo(track);
      } else if (event.key === " " && event.target.type === "range") {
        this.toggle();
      } else {
        return;
      }
      event.preventDefault();
    }

    solo(chosen) {
      for (const track of this.tracks) track.level = 0;
      this.mix(chosen, 1);
    }

    // Tracks of other groups fall silent: the common gain leaves room for one group only.
    mix(chosen, level) {
      chosen.level = level;
      this.tracks.forEach((track, index) => {
        if (track.row.parentNode !== chosen.row.parentNode) track.level = 0;
        if (track.fader) track.fader.value = track.level;
        track.row.classList.toggle("ps-heard", track.level > 0);
        track.row.querySelector(".ps-solo").setAttribute("aria-pressed", track.level > 0);
        this.voices[index]?.gain.setTargetAtTime(track.level, context.currentTime, FADE);
      });
    }

    get position() {
      if (!this.voices.length) return this.offset;
      const position = this.offset + Math.max(0, context.currentTime - this.startedAt);
      return this.voices[0].source.loop ? position % this.seconds : Math.min(position, this.seconds);
    }

    toggle() {
      if (this.playing) this.pause();
      else this.play();
    }

    async play() {
      if (this.playing) return;
      if (current !== this) current?.release();
      current = this;
      this.playing = true;
      this.draw();
      try {
        context ??= new AudioContext();
        this.decoded ??= Promise.all(this.tracks.map((track) => decode(track.row.dataset.sound)));
        const [buffers] = await Promise.all([this.decoded, context.resume()]);
        if (this.playing && !this.voices.length) this.start(buffers);
      } catch (error) {
        this.release();
        this.find("status").textContent = `This browser cannot play the sound: ${error.message}`;
      }
    }

    start(buffers) {
      if (this.offset >= this.seconds) this.offset = 0;
      const loop = this.find("loop").checked;
      this.voices = buffers.map((buffer) => {
        const source = new AudioBufferSourceNode(context, { buffer, loop, loopEnd: this.seconds });
        const fader = new GainNode(context, { gain: 0 });
        source.connect(fader).connect(context.destination);
        return { source, gain: fader.gain };
      });
      this.startedAt = context.currentTime + LEAD;
      this.voices.forEach(({ source, gain }, index) => {
        gain.setTargetAtTime(this.tracks[index].level, context.currentTime, FADE);
        source.start(this.startedAt, this.offset);
      });
      this.voices[0].source.onended = () => {
        this.pause();
        this.seek(0);
      };
      this.draw();
    }

    silence() {
      this.offset = this.position;
      for (const { source, gain } of this.voices.splice(0)) {
        source.onended = null;
        gain.setTargetAtTime(0, context.currentTime, FADE);
        source.stop(context.currentTime + LEAD);
      }
    }

    pause() {
      this.silence();
      this.playing = false;
      this.draw();
    }

    release() {
      this.pause();
      this.decoded = null;
    }

    seek(position) {
      const buffers = this.voices.map(({ source }) => source.buffer);
      this.silence();
      this.offset = Math.min(Math.max(position, 0), this.seconds);
      if (buffers.length) this.start(buffers);
      else this.draw();
    }

    draw() {
      const position = this.position;
      const time = clock(Number(this.dataset.start) + position);
      const label = this.playing ? "Pause" : "Play";
      this.style.setProperty("--ps-position", `${(100 * position) / this.seconds}%`);
      this.find("clock").textContent = time;
      this.find("seek").value = position;
      this.find("seek").setAttribute("aria-valuetext", time);
      // Replacing the text under a pressed pointer would swallow the click in some browsers.
      if (this.find("play").textContent !== label) this.find("play").textContent = label;
      cancelAnimationFrame(this.frame);
      if (this.voices.length) this.frame = requestAnimationFrame(() => this.draw());
    }
  }

  customElements.define("proxsep-player", Player);
})();
