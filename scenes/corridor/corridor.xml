<scene version="2.1.0">
  <!-- An L-shaped corridor, 3 m wide and 3 m high: 20 m along x, then 24 m along y. -->

  <bsdf type="itu-radio-material" id="concrete">
    <string name="type" value="concrete"/>
    <float name="thickness" value="0.2"/>
  </bsdf>
  <bsdf type="itu-radio-material" id="ceiling_board">
    <string name="type" value="ceiling_board"/>
    <float name="thickness" value="0.02"/>
  </bsdf>

  <shape type="ply" id="mesh-floor">
    <string name="filename" value="meshes/floor.ply"/>
    <boolean name="face_normals" value="true"/>
    <ref id="concrete" name="bsdf"/>
  </shape>
  <shape type="ply" id="mesh-walls">
    <string name="filename" value="meshes/walls.ply"/>
    <boolean name="face_normals" value="true"/>
    <ref id="concrete" name="bsdf"/>
  </shape>
  <shape type="ply" id="mesh-ceiling">
    <string name="filename" value="meshes/ceiling.ply"/>
    <boolean name="face_normals" value="true"/>
    <ref id="ceiling_board" name="bsdf"/>
  </shape>
</scene>
