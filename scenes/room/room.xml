<scene version="2.1.0">
  <!-- A room of 10 m by 7 m, 3 m high. A metal partition at x = 4 m leaves a gap of 2.5 m. -->

  <bsdf type="itu-radio-material" id="concrete">
    <string name="type" value="concrete"/>
    <float name="thickness" value="0.2"/>
  </bsdf>
  <bsdf type="itu-radio-material" id="plasterboard">
    <string name="type" value="plasterboard"/>
    <float name="thickness" value="0.025"/>
  </bsdf>
  <bsdf type="itu-radio-material" id="ceiling_board">
    <string name="type" value="ceiling_board"/>
    <float name="thickness" value="0.02"/>
  </bsdf>
  <bsdf type="itu-radio-material" id="metal">
    <string name="type" value="metal"/>
    <float name="thickness" value="0.002"/>
  </bsdf>

  <shape type="ply" id="mesh-floor">
    <string name="filename" value="meshes/floor.ply"/>
    <boolean name="face_normals" value="true"/>
    <ref id="concrete" name="bsdf"/>
  </shape>

  <shape type="ply" id="mesh-walls">
    <string name="filename" value="meshes/walls.ply"/>
    <boolean name="face_normals" value="true"/>
    <ref id="plasterboard" name="bsdf"/>
  </shape>

  <shape type="ply" id="mesh-ceiling">
    <string name="filename" value="meshes/ceiling.ply"/>
    <boolean name="face_normals" value="true"/>
    <ref id="ceiling_board" name="bsdf"/>
  </shape>

  <shape type="ply" id="mesh-partition">
    <string name="filename" value="meshes/partition.ply"/>
    <boolean name="face_normals" value="true"/>
    <ref id="metal" name="bsdf"/>
  </shape>
</scene>
