// The view of scene.html. Names come from the user's files, so they only ever go into textContent.
(() => {
  "use strict";
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("data").textContent);
  const vector = (xyz) => new THREE.Vector3(...xyz);
  const UP = vector([0, 0, 1]);
  const MATERIAL_COLORS = ["#d9d4c7", "#b9c4cf", "#d2b4a4", "#bccbb4", "#cbbfd2", "#dccb9f", "#a9c8c8", "#bdbdbd"];
  const DEVICE_COLORS = { bs: "#000000", ris: "#D55E00", user: "#882255" };
  // In metres: how far a surface hangs off its wall, and the heights of devices on the ground.
  const GAP = 0.001;
  const HEIGHTS = data.room ? { ris: 1.8, bs: 2.2, user: 1.2 } : { ris: 3, bs: 10, user: 1.5 };

  let renderer;
  try {
    renderer = new THREE.WebGLRenderer({ antialias: true });
  } catch (error) {
    element("picked").textContent = "This view needs WebGL, which this browser has turned off.";
    return;
  }
  const view = element("view");
  const world = new THREE.Scene();
  const camera = new THREE.PerspectiveCamera(40);
  const cut = new THREE.Plane(vector([0, 0, -1]), 0);
  const bounds = new THREE.Box3();
  const labels = [];
  world.background = new THREE.Color("#eef3f8");
  renderer.localClippingEnabled = true;
  view.append(renderer.domElement);

  function append(parent, tag, className, text) {
    const child = Object.assign(document.createElement(tag), { className, textContent: text });
    return parent.appendChild(child);
  }

  function addKey(text, color) {
    const key = append(element("keys"), "span", "key", text);
    key.prepend(append(key, "i", "", ""));
    key.firstChild.style.background = color;
  }

  function decoded(text, ArrayType) {
    return new ArrayType(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  }

  // The scene's content

  function addShape(shape, index) {
    const geometry = new THREE.BufferGeometry();
    geometry.setAttribute("position", new THREE.BufferAttribute(decoded(shape.points, Float32Array), 3));
    geometry.setIndex(new THREE.BufferAttribute(decoded(shape.faces, Uint32Array), 1));
    const color = MATERIAL_COLORS[index % MATERIAL_COLORS.length];
    // The offset lets edges and a flush surface show in front of their wall.
    const mesh = new THREE.Mesh(geometry, new THREE.MeshPhongMaterial({
      color, flatShading: true, shininess: 0, side: THREE.DoubleSide, clippingPlanes: [cut],
      polygonOffset: true, polygonOffsetFactor: 1, polygonOffsetUnits: 2,
    }));
    mesh.name = shape.material;
    world.add(mesh);
    bounds.expandByObject(mesh);
    if (geometry.index.count < 300000) {  // Finding the edges of more would take seconds.
      const style = new THREE.LineBasicMaterial({ color: "#7d858d", clippingPlanes: [cut] });
      world.add(new THREE.LineSegments(new THREE.EdgesGeometry(geometry, 30), style));
    }
    addKey(shape.material, color);
    return mesh;
  }

  function addMarker(position, color, text) {
    const style = new THREE.PointsMaterial({ color, size: 11, sizeAttenuation: false, depthTest: false });
    const dot = new THREE.Points(new THREE.BufferGeometry().setFromPoints([vector([0, 0, 0])]), style);
    dot.position.copy(position);
    dot.renderOrder = 1;
    world.add(dot);
    if (text) labels.push({ position, tag: append(view, "div", "label", text) });
    return dot;
  }

  function addSurface(device) {
    const geometry = new THREE.PlaneGeometry();  // Its corners are in the order of ours.
    geometry.setAttribute("position", new THREE.Float32BufferAttribute(device.corners.flat(), 3));
    const style = new THREE.MeshBasicMaterial({ side: THREE.DoubleSide });
    if (device.phases) {
      style.map = new THREE.TextureLoader().load(device.phases, draw);
      style.map.magFilter = THREE.NearestFilter;
    } else {
      style.color.set(DEVICE_COLORS.ris);
    }
    world.add(new THREE.Mesh(geometry, style));
    device.size = vector(device.corners[0]).distanceTo(vector(device.corners[3]));
  }

  function addLink(link) {
    const style = new THREE.LineBasicMaterial({ color: link.color });
    for (const path of link.paths) {
      world.add(new THREE.Line(new THREE.BufferGeometry().setFromPoints(path.map(vector)), style));
    }
    addKey(link.label, link.color);
  }

  const meshes = data.shapes.map(addShape);
  const deviceBounds = new THREE.Box3();
  for (const device of data.devices) {
    device.marker = addMarker(vector(device.position), DEVICE_COLORS[device.kind], device.name);
    deviceBounds.expandByPoint(vector(device.position));
    if (device.kind === "ris") addSurface(device);
  }
  data.links.forEach(addLink);
  if (bounds.union(deviceBounds).isEmpty()) bounds.set(vector([-1, -1, 0]), vector([1, 1, 1]));
  const sceneSize = bounds.getSize(vector([])).length();
  const pickedMarker = addMarker(vector([0, 0, 0]), "#E0002A");
  pickedMarker.visible = false;
  const sun = new THREE.DirectionalLight("#ffffff", 0.3);
  const lamp = new THREE.DirectionalLight("#ffffff", 0.2);
  sun.position.set(0.5, -0.25, 0.8);
  world.add(sun, lamp, new THREE.AmbientLight("#ffffff", 0.6));

  // The camera

  const controls = new THREE.TrackballControls(camera, renderer.domElement);
  Object.assign(controls, { staticMoving: true, rotateSpeed: 2, zoomSpeed: 4, panSpeed: 0.6, keys: [] });

  function draw() {
    const offset = camera.position.clone().sub(controls.target);
    camera.up.copy(UP);  // A trackball would tilt the horizon.
    camera.lookAt(controls.target);
    camera.near = offset.length() / 100;
    camera.far = offset.length() + 3 * sceneSize;
    camera.updateProjectionMatrix();
    lamp.position.copy(offset);
    for (const { size, marker } of data.devices) {
      // From close by, the marker would hide a surface's cells.
      marker.visible = !size || camera.position.distanceTo(marker.position) > 40 * size;
    }
    renderer.render(world, camera);
    for (const { position, tag } of labels) {
      const onScreen = position.clone().project(camera);
      tag.hidden = Math.abs(onScreen.z) > 1;
      tag.style.left = `${50 + 50 * onScreen.x}%`;
      tag.style.top = `${50 - 50 * onScreen.y}%`;
    }
  }

  function lookAt(target, direction, distance) {
    controls.target.copy(target);
    camera.position.copy(target).addScaledVector(direction.clone().normalize(), distance);
    draw();
  }

  function show(box) {
    const facing = data.devices.find((device) => device.kind === "ris")?.normal ?? [-0.6, -0.8];
    const yaw = Math.atan2(facing[1], facing[0]) + 0.3;
    const direction = vector([Math.cos(yaw), Math.sin(yaw), box === bounds ? 0.9 : 1.6]);
    const size = Math.max(box.getSize(vector([])).length(), 2) / Math.min(camera.aspect, 1);
    lookAt(box.getCenter(vector([])), direction, (box === bounds ? 1.4 : 2.2) * size);
  }

  function addPlace(text, action) {
    append(element("places"), "button", "", text).onclick = action;
  }

  function resize() {
    renderer.setPixelRatio(devicePixelRatio);
    renderer.setSize(view.clientWidth, view.clientHeight);
    camera.aspect = view.clientWidth / view.clientHeight;
    controls.handleResize();
  }

  function setCut(height) {
    cut.constant = element("cut").value = height;
    element("cut-height").textContent = height.toFixed(1);
  }

  // From a click to the lines of a scenario

  function hits(origin, direction, far = Infinity) {
    return new THREE.Raycaster(origin, direction, 0, far).intersectObjects(meshes);
  }

  function under(event) {
    const frame = view.getBoundingClientRect();
    const direction = vector([
      (2 * (event.clientX - frame.left)) / frame.width - 1,
      1 - (2 * (event.clientY - frame.top)) / frame.height,
      0.5,
    ]).unproject(camera).sub(camera.position).normalize();
    const hit = hits(camera.position, direction).find(({ point }) => point.z <= cut.constant);
    if (!hit) return null;
    // Exporters wind faces either way, so the side that counts is the one that is seen.
    const normal = hit.face.normal.clone().multiplyScalar(-Math.sign(hit.face.normal.dot(direction)));
    return { point: hit.point, normal, material: hit.object.name };
  }

  const list = (values, digits) => `[${values.map((value) => +value.toFixed(digits)).join(", ")}]`;
  const moved = (point, direction, distance) => point.clone().addScaledVector(direction, distance);

  function poseLines(position, facing) {
    const [x, y, z] = facing.toArray().map((value) => +value.toFixed(9) + 0);
    const angles = [Math.atan2(y, x), -Math.atan2(z, Math.hypot(x, y)), 0].map(THREE.MathUtils.radToDeg);
    return `position_m = ${list(position.toArray(), 3)}\norientation_deg = ${list(angles, 2)}`;
  }

  function placesOnGround(point) {
    const surface = data.devices.find((device) => device.kind === "ris");
    const towardsViewer = camera.position.clone().sub(point).setZ(0);
    const aim = surface ? vector(surface.position).sub(point).setZ(0) : towardsViewer;
    return {
      ris: [moved(point, UP, HEIGHTS.ris), towardsViewer, `${HEIGHTS.ris} m up, facing you`],
      bs: [moved(point, UP, HEIGHTS.bs), aim, `${HEIGHTS.bs} m up, facing ${surface ? "the surface" : "you"}`],
      users: [moved(point, UP, HEIGHTS.user), null, `${HEIGHTS.user} m up`],
    };
  }

  function placesOnWall(point, normal) {
    const ahead = moved(point, normal, 1);
    const [floor] = hits(ahead, UP.clone().negate());
    return {
      ris: [moved(point, normal, GAP), normal, "flush on it"],
      bs: [moved(point, normal, 0.3), normal, "0.3 m in front of it"],
      users: floor
        ? [moved(floor.point, UP, HEIGHTS.user), null, `1 m in front, ${HEIGHTS.user} m up`]
        : [ahead, null, "1 m in front of it"],
    };
  }

  function describeSight(position, facing) {
    const start = moved(position, facing.clone().normalize(), 0.02);
    const groups = { "A surface here sees": [], "It does not see": [] };
    for (const device of data.devices.filter(({ kind }) => kind !== "ris").slice(0, 17)) {
      const line = vector(device.position).sub(start);
      const seen = line.dot(facing) > 0 && !hits(start, line.clone().normalize(), line.length()).length;
      Object.values(groups)[seen ? 0 : 1].push(device.name);
    }
    const sentences = Object.entries(groups).filter(([, names]) => names.length);
    return sentences.map(([opening, names]) => `${opening}: ${names.join(", ")}.`).join(" ");
  }

  function pick({ point, normal, material }) {
    const places = normal.z > 0.7 ? placesOnGround(point) : placesOnWall(point, normal);
    element("picked").textContent =
      `${material} at ${list(point.toArray(), 3)} m, with the normal ${list(normal.toArray(), 4)}`;
    for (const [table, [position, facing, note]] of Object.entries(places)) {
      element(table).textContent = facing
        ? poseLines(position, facing)
        : `positions_m = [${list(position.toArray(), 3)}]`;
      element(`${table}-note`).textContent = note;
    }
    element("sight").textContent = describeSight(...places.ris);
    element("lines").hidden = false;
    pickedMarker.position.copy(point);
    pickedMarker.visible = true;
    draw();
  }

  // Events

  let pressed = null;
  view.addEventListener("pointerdown", (event) => (pressed = event));
  view.addEventListener("click", (event) => {
    const dragged = Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > 4;
    const place = !dragged && under(event);
    if (place) pick(place);
  });
  view.addEventListener("dblclick", (event) => {
    const place = under(event);
    const offset = place && camera.position.clone().sub(place.point);
    if (place) lookAt(place.point, offset, offset.length() / 2.5);
  });
  for (const type of ["pointermove", "wheel"]) view.addEventListener(type, () => controls.update());
  let drawing = 0;
  controls.addEventListener("change", () => {
    camera.up.copy(UP);
    cancelAnimationFrame(drawing);
    drawing = requestAnimationFrame(draw);
  });
  for (const button of document.querySelectorAll("[data-copy]")) {
    button.onclick = () => {
      getSelection().selectAllChildren(element(button.dataset.copy));
      document.execCommand("copy");  // A local file may not use navigator.clipboard everywhere.
    };
  }
  element("cut").oninput = (event) => (setCut(event.target.valueAsNumber), draw());
  addEventListener("resize", () => (resize(), draw()));

  addPlace("Whole scene", () => show(bounds));
  if (data.devices.length) addPlace("Devices", () => show(deviceBounds));
  for (const { name, position, normal, size } of data.devices.filter(({ kind }) => kind === "ris")) {
    addPlace(name, () => lookAt(vector(position), moved(vector(normal), vector([0, -1, 1]), 0.01), 2 * size));
  }
  Object.assign(element("cut"), { min: bounds.min.z, max: bounds.max.z + 0.1 });
  setCut(data.room ? data.room[1] - 0.1 : bounds.max.z + 0.1);
  resize();
  show(data.devices.length ? deviceBounds : bounds);
})();
