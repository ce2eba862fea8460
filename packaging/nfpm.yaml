# Read by packaging/build, which makes the files under dist/stage and sets the variables.
name: keeper
version: ${VERSION}
version_schema: none
release: "1"
arch: ${GOARCH}
section: net
priority: optional
maintainer: ${MAINTAINER}
description: |-
  keeps OAuth 2.0 connections alive
  keeper refreshes the tokens that an application holds for its users, reminds
  them before a grant ends, and mails a link that repairs one that has stopped.
depends:
  - ca-certificates

contents:
  - { src: dist/keeper, dst: /usr/bin/keeper, file_info: { mode: 0755 } }
  - { src: systemd/keeper.service, dst: /usr/lib/systemd/system/keeper.service, file_info: { mode: 0644 } }
  - { src: systemd/keeper.sysusers, dst: /usr/lib/sysusers.d/keeper.conf, file_info: { mode: 0644 } }
  - { dst: /etc/keeper, type: dir, file_info: { mode: 0755 } }
  - { dst: /etc/keeper/credentials, type: dir, file_info: { mode: 0700 } }
  - src: internal/config/starter.toml # the keeper.toml at the top is the one that people edit
    dst: /etc/keeper/keeper.toml
    type: config|noreplace
    file_info: { mode: 0640, group: keeper }
  - { src: dist/stage/keeper.1.gz, dst: /usr/share/man/man1/keeper.1.gz, file_info: { mode: 0644 } }
  - { src: dist/stage/keeper.bash, dst: /usr/share/bash-completion/completions/keeper, file_info: { mode: 0644 } }
  - { src: dist/stage/keeper.fish, dst: /usr/share/fish/vendor_completions.d/keeper.fish, file_info: { mode: 0644 } }
  - { src: dist/stage/keeper.zsh, dst: /usr/share/zsh/vendor-completions/_keeper, packager: deb, file_info: { mode: 0644 } }
  - { src: dist/stage/keeper.zsh, dst: /usr/share/zsh/site-functions/_keeper, packager: rpm, file_info: { mode: 0644 } }
  - { src: dist/stage/doc, dst: /usr/share/doc/keeper, type: tree }
  - { src: internal/config/starter.toml, dst: /usr/share/keeper/starter.toml, file_info: { mode: 0644 } }
  - { src: packaging/alerts.yml, dst: /usr/share/keeper/alerts.yml, file_info: { mode: 0644 } }

scripts:
  preinstall: packaging/preinstall
  postinstall: packaging/postinstall
  preremove: packaging/preremove
  postremove: packaging/postremove

overrides:
  deb:
    depends: [ca-certificates, passwd]
  rpm:
    depends: [ca-certificates, shadow-utils]
