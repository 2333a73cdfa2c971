# Not yet run on a host. See CONTRIBUTING.md.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

env:
  TAG: ${{ github.ref_name }}

jobs:
  test:
    uses: ./.github/workflows/ci.yml

  binaries:
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    # The oldest Debian that the .deb is for.
    container: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: make check-tag dist
      - uses: actions/upload-artifact@v6
        with:
          name: dist-${{ matrix.runner }}
          path: target/dist/

  images:
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
        variant: [redis, valkey, minimal]
        include:
          - {variant: redis, target: drop-in, base: "docker.io/library/redis:8.2-bookworm", suffix: ""}
          - {variant: valkey, target: drop-in, base: "docker.io/valkey/valkey:9", suffix: -valkey}
          - {variant: minimal, target: minimal, base: "", suffix: -minimal}
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: make check-tag save-image
        env:
          ENGINE: buildah
          TARGET: ${{ matrix.target }}
          BASE: ${{ matrix.base }}
          SUFFIX: ${{ matrix.suffix }}
          BUILD_FLAGS: --format docker --build-arg BUILDER=docker.io/library/rust:1.95-bookworm
      - uses: actions/upload-artifact@v6
        with:
          name: image-${{ matrix.variant }}-${{ matrix.runner }}
          path: target/images/

  publish:
    needs: [test, binaries, images]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
      packages: write
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v7
        with: {pattern: dist-*, path: target/dist, merge-multiple: true}
      - uses: actions/download-artifact@v7
        with: {pattern: image-*, path: target/images, merge-multiple: true}
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      # An image's name must be in lower case.
      - run: make chart checksums REPOSITORY="ghcr.io/${GITHUB_REPOSITORY,,}"
      - run: make push-images ENGINE=buildah DESTINATION="docker://ghcr.io/${GITHUB_REPOSITORY,,}"
        env:
          REGISTRY_USER: ${{ github.actor }}
          REGISTRY_TOKEN: ${{ github.token }}
      # Only the host can take the files, so this step alone has no target.
      - run: gh release create "$TAG" --verify-tag --generate-notes target/dist/*
        env:
          GH_TOKEN: ${{ github.token }}
