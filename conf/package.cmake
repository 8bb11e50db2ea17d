# What `cmake --install` and `cpack` deliver.

install(TARGETS treering treering-admin RUNTIME DESTINATION bin)
install(FILES conf/treering.service DESTINATION lib/systemd/system)
# Not under share/doc, which minimal systems leave out.
install(FILES conf/treering.toml DESTINATION share/treering)
install(FILES README.md DESTINATION share/doc/treering)
install(DIRECTORY docs DESTINATION share/doc/treering)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The treering project")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "Sharding router for Redis")
set(CPACK_PACKAGE_DESCRIPTION "Spreads keys over Redis servers by consistent hashing, moves them live when the
servers change, and spreads the reads of hot keys over copies.")
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR})
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS passwd)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS redis-server)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
foreach(script postinst prerm postrm)
  list(APPEND CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${PROJECT_SOURCE_DIR}/conf/debian/${script})
endforeach()
include(CPack)
